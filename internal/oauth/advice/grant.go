package advice

import (
	"net/url"
	"slices"
	"strings"

	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/pattern"
)

var (
	// The shapes of what this server issues.
	issuedGrant  = pattern.Lazy(`^ory_(ac|rt)_[\w-]{43}\.[\w-]{43}$`)
	issuedID     = pattern.Lazy(`^c-[A-Z2-7]{26}$`)
	issuedSecret = pattern.Lazy(`^[A-Z2-7]{52}$`)
)

// GrantType explains a grant_type that is not one of supported.
func GrantType(grantType string, supported []string) (summary, fix string) {
	const jwtBearer = "urn:ietf:params:oauth:grant-type:jwt-bearer"
	const useCode = "Use authorization_code for a user, or client_credentials for a program; grant_types_supported in the metadata lists them."
	switch last := grantType[strings.LastIndex(grantType, ":")+1:]; {
	case last == "code" || last == "refresh":
		meant := map[string]string{"code": "authorization_code", "refresh": "refresh_token"}[last]
		return "The grant_type is only part of its name.", "Send grant_type=" + meant + "."
	case last == "password" || last == "implicit":
		return "OAuth 2.1 has dropped the " + last + " grant.", useCode
	case last == "device_code":
		return "This server has no device grant.", useCode
	case last == "token-exchange" && slices.Contains(supported, jwtBearer):
		return "Token exchange is the identity provider's, not the authorization server's.", "Send it to the issuer's URL plus /idp/token."
	case last == "token-exchange":
		return "Token exchange is the identity provider's, and enterprise sign-in is off.", "Start authlab with --enterprise, and send it to the issuer's URL plus /idp/token."
	case grantType == jwtBearer:
		return "The jwt-bearer grant redeems an ID-JAG, and enterprise sign-in is off.", "Start authlab with --enterprise."
	}
	return Choice("grant_type", grantType, supported)
}

// Presented explains a code or refresh_token, as name says, that the server has no record of.
func Presented(name, value string) (summary, fix string) {
	if summary, fix = Slip(name, value, issuedGrant.MatchString); summary != "" {
		return summary, fix
	}
	the, source := "The "+name, "Send the refresh_token from the latest token response."
	if name == "code" {
		source = "Send only the value of the callback's code parameter."
	}
	switch {
	case jwtutil.WellFormed(value):
		return the + " is a JWT, such as an access token or an ID token.", source
	case name == "code" && strings.HasPrefix(value, "ory_rt_"):
		return "The code is a refresh token.", "Send it as refresh_token, with grant_type=refresh_token."
	case name != "code" && strings.HasPrefix(value, "ory_ac_"):
		return "The refresh_token is an authorization code.", "Send it as code, with grant_type=authorization_code."
	case issuedGrant.MatchString(value):
		return the + " is unknown: it expired long ago, or is from before a reset or from another database.", ""
	case strings.Contains(value, "ory_") && strings.ContainsAny(value, "&=?#{ "):
		return the + " has other text around it, such as the rest of a URL or a response.", source
	case strings.HasPrefix(value, "ory_"):
		return the + " is cut short or changed.", source
	}
	return the + " does not have the form that this server gives to one.", ""
}

// ClientID explains an ID that no client has. configured are the IDs that need no registration.
func ClientID(id string, configured []string) (summary, fix string) {
	if summary, fix = Choice("client_id", id, configured); summary != "" {
		return summary, fix
	}
	if summary, fix = Slip("client_id", id, issuedID.MatchString); summary != "" {
		return summary, fix
	}
	switch {
	case issuedID.MatchString(id):
		return "", ""
	case strings.HasPrefix(id, "https://"):
		return "The client_id is a URL, so the client is using a client ID metadata document, and those are off.",
			"Choose dynamic registration (DCR) in the client, or start authlab with --cimd, which lets it fetch that URL."
	case strings.HasPrefix(id, "http://"):
		return "The client_id is an http URL, which names no client.", "Leave it blank so that the client registers itself, or use the client ID demo."
	}
	return "This client_id was not issued here: it was typed in, or is from another server.",
		"Use the client ID demo, or leave it blank so that the client registers itself. If the client chose it, clear its cached registration."
}

// IsIssuedSecret reports whether text has the shape of the secrets that registration gives out.
func IsIssuedSecret(text string) bool { return issuedSecret.MatchString(text) }

// AuthMethod explains a client that sent a secret although it has none, or none although it has one.
func AuthMethod(registered string, params url.Values) (summary, fix string) {
	switch registered {
	case "none":
		return "This client is public, so it has no secret, but it sent one.", "Leave the secret blank, or use a confidential client such as demo-confidential."
	case "private_key_jwt":
		return "This client has keys, and sent no client_assertion.", "Send a JWT signed with its private key as client_assertion."
	}
	if summary, fix = Absent(params, "client_secret"); summary != "" {
		return summary, fix
	}
	return "This client is confidential, and sent no secret.", "Send its secret by HTTP Basic or as client_secret, or use a public client such as demo."
}
