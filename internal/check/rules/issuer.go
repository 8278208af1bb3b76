package rules

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/discovery"
	"authlab/internal/traffic"
)

// ServerMetadata judges the 200 reply that should be the authorization server's metadata.
func ServerMetadata(reply *traffic.Exchange) *finding.Finding {
	s := shape{
		required: map[string]form{"issuer": aString, "authorization_endpoint": aURL, "token_endpoint": aURL, "response_types_supported": aList},
		optional: map[string]form{
			"registration_endpoint": aURL, "revocation_endpoint": aURL, "introspection_endpoint": aString, "jwks_uri": aString,
			"scopes_supported": aList, "response_modes_supported": aList, "grant_types_supported": aList, "code_challenge_methods_supported": aList,
			"token_endpoint_auth_methods_supported": aList, "token_endpoint_auth_signing_alg_values_supported": aList,
			"revocation_endpoint_auth_methods_supported": aList, "introspection_endpoint_auth_methods_supported": aList,
			"client_id_metadata_document_supported": aBoolean, "authorization_response_iss_parameter_supported": aBoolean,
		},
	}
	if strings.Contains(reply.URL, discovery.OpenIDPath) {
		maps.Copy(s.required, map[string]form{"jwks_uri": aURL, "subject_types_supported": aList, "id_token_signing_alg_values_supported": aList})
	} else {
		s.optional["service_documentation"] = aURL
	}
	if v, wrong := s.metadata(reply); wrong {
		return v.fails(finding.ServerMetadataInvalid, finding.Issuer)
	}
	return nil
}

// CodeFlow judges whether a person can sign in at all. An absent list of grants means the code flow (RFC 8414 §2).
func CodeFlow(server discovery.Server) *finding.Finding {
	v := verdict{fix: "Turn on the authorization code grant. If only services are to connect, client credentials are enough."}
	switch {
	case len(server.GrantTypes) > 0 && !slices.Contains(server.GrantTypes, "authorization_code"):
		v.expected, v.got = "authorization_code in grant_types_supported", strings.Join(server.GrantTypes, " ")
	case server.ResponseTypes != nil && !slices.Contains(server.ResponseTypes, "code"):
		v.expected, v.got = "code in response_types_supported", strings.Join(server.ResponseTypes, ", ")
	default:
		return nil
	}
	return v.fails(finding.CodeFlowUnsupported, finding.Issuer)
}

// IssuerMatch compares the issuer that the resource metadata names with the one in that issuer's own metadata.
func IssuerMatch(named, own string) *finding.Finding {
	if named == own {
		return nil
	}
	v := verdict{expected: "issuer " + named + ", as in authorization_servers", got: "issuer " + own}
	if strings.TrimSuffix(named, "/") == strings.TrimSuffix(own, "/") {
		v.fix = "They differ by a trailing slash. Put exactly " + own + " in authorization_servers."
		return v.fails(finding.MetadataIssuerMismatch, finding.Server)
	}
	v.fix = "Set the issuer's public URL to " + named + "; or, if " + own + " is right and serves this metadata, put that in authorization_servers."
	return v.fails(finding.MetadataIssuerMismatch, finding.Issuer)
}

// PKCE judges what the metadata says of PKCE.
func PKCE(server discovery.Server) *finding.Finding {
	if slices.Contains(server.ChallengeMethods, "S256") {
		return nil
	}
	return verdict{
		expected: "S256 in code_challenge_methods_supported", got: strings.Join(server.ChallengeMethods, " "),
		fix: "Support S256, and list it in code_challenge_methods_supported.",
	}.fails(finding.PKCEUnadvertised, finding.Issuer)
}

// Registration judges the reply to a dynamic registration that was in order.
func Registration(reply *traffic.Exchange) *finding.Finding {
	if broken := Endpoint("registration endpoint", finding.Issuer, reply); broken != nil {
		return broken
	}
	v := verdict{expected: "201 with a client_id", got: answered(reply)}
	switch {
	case reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden:
		v.fix = "MCP clients have no initial access token. Allow anonymous registration, or take registration_endpoint out of the metadata and hand out a client ID."
	case reply.Status/100 == 3:
		v.summary, v.fix = "The registration endpoint redirects.", "Publish as registration_endpoint the URL that it redirects to."
	case reply.Status == http.StatusTooManyRequests:
		v.fix = "Wait, or raise the limit on registrations."
	case reply.Status/100 != 2 && strings.Contains(strings.ToLower(reply.Body), "redirect"):
		v.fix = "Allow loopback redirect URIs, on any port: desktop and command-line clients have no other."
	case reply.Status/100 != 2:
		v.fix = "Accept a public client with the authorization_code and refresh_token grants, and ignore fields that you do not know."
	default:
		var wrong bool
		if v, wrong = (shape{
			required: map[string]form{"client_id": aString, "redirect_uris": aList},
			optional: map[string]form{
				"client_secret": aString, "client_id_issued_at": aNumber, "client_secret_expires_at": aNumber, "token_endpoint_auth_method": aString,
				"grant_types": aList, "response_types": aList, "client_name": aString, "client_uri": aURL, "logo_uri": aString, "scope": aString,
				"contacts": aList, "tos_uri": aString, "policy_uri": aString, "jwks_uri": aURL, "software_id": aString, "software_version": aString,
			},
		}).judge(reply); !wrong {
			return nil
		}
		v.summary = "SDKs reject the registration reply."
	}
	return v.fails(finding.RegistrationFailed, finding.Issuer)
}

// Authorization judges the query of the redirect to the client, given that of the request.
func Authorization(asked, answer url.Values) *finding.Finding {
	if answer.Get("code") != "" && !answer.Has("error") {
		return nil
	}
	v := verdict{expected: "a code", got: strings.TrimSuffix("error="+answer.Get("error")+": "+answer.Get("error_description"), ": ")}
	party := finding.Issuer
	switch problem := answer.Get("error"); problem {
	case "":
		v.got, v.fix = "neither code nor error", "Put code in the redirect's query, not in its fragment."
	case "access_denied":
		v.summary, v.fix = "The user or the issuer denied the request.", "Approve it, as a user who may use this client and these scopes."
		return v.notes(finding.AuthorizationFailed, party)
	case "invalid_scope", "invalid_target":
		if foreign := ScopeAudience(strings.Fields(asked.Get("scope")), asked.Get("resource")); foreign != nil {
			v.summary, v.fix, party = foreign.Summary, foreign.Fix, foreign.Party
		} else if problem == "invalid_scope" {
			v.summary, v.fix = "The issuer refuses the scope "+cmp.Or(asked.Get("scope"), "(none)")+".", "Define it at the issuer and allow it to this client, or have the server name scopes that the issuer knows."
		} else {
			v.summary, v.fix = "The issuer does not know the resource "+asked.Get("resource")+".", "Add exactly that identifier to the issuer's resources (its APIs or audiences)."
		}
	default:
		v.fix = "The issuer's error, quoted here, says what it wants of the client; its log may say more."
	}
	return v.fails(finding.AuthorizationFailed, party)
}

// State judges whether the state that was sent came back.
func State(asked, answer url.Values) *finding.Finding {
	if asked.Get("state") == answer.Get("state") {
		return nil
	}
	v := verdict{expected: "the state of the request", got: "another state", fix: "Return state byte for byte. If the issuer passes users on to another, keep the client's state apart from its own."}
	if !answer.Has("state") {
		v.got = "no state"
	}
	return v.fails(finding.StateNotReturned, finding.Issuer)
}

// Iss judges the redirect's iss against the metadata. An issuer that neither promises nor sends one is in order.
func Iss(server discovery.Server, answer url.Values) *finding.Finding {
	v := verdict{expected: "iss=" + server.Issuer, got: "iss=" + answer.Get("iss"), fix: "Send as iss exactly the metadata's issuer."}
	switch {
	case !answer.Has("iss") && server.SendsIssuer:
		v.summary, v.got = "The metadata promises iss and the redirect has none, so a correct client discards the answer.", "no iss"
		v.fix = "Add iss to every redirect, or take authorization_response_iss_parameter_supported out of the metadata."
	case answer.Has("iss") && answer.Get("iss") != server.Issuer:
	case answer.Has("iss") && !server.SendsIssuer:
		v.summary, v.fix = "The redirect has an iss that the metadata does not promise, and the Go SDK discards such an answer.", "Add it to the metadata."
		v.expected, v.got = "authorization_response_iss_parameter_supported: true", ""
		return v.notes(finding.IssNotReturned, finding.Issuer)
	default:
		return nil
	}
	return v.fails(finding.IssNotReturned, finding.Issuer)
}

// TokenReply judges the reply to a token request that was in order.
func TokenReply(reply *traffic.Exchange) *finding.Finding {
	if broken := Endpoint("token endpoint", finding.Issuer, reply); broken != nil {
		return broken
	}
	document := reply.Object()
	if reply.Status != http.StatusOK || document.Text("error") != "" {
		return tokenRefusal(reply)
	}
	v, wrong := shape{
		required: map[string]form{"access_token": aString, "token_type": aString},
		optional: map[string]form{"expires_in": seconds, "scope": aString, "refresh_token": aString, "id_token": aString},
	}.judge(reply)
	switch kind, media := document.Text("token_type"), httpio.MediaType(reply.Header); {
	case document == nil && strings.Contains(reply.Body, "access_token="):
		v.got = "a form-encoded body, as " + media
	case wrong:
	case !strings.EqualFold(kind, "Bearer") && !strings.EqualFold(kind, "DPoP"):
		v = verdict{summary: "The token reply's token_type is not one that MCP uses.", expected: "token_type Bearer", got: "token_type: " + kind, fix: "Send token_type as Bearer: some clients use it as the Authorization scheme."}
	case media == "text/plain" || media == "application/x-www-form-urlencoded":
		v = verdict{expected: "Content-Type: application/json", got: "Content-Type: " + media, fix: "Send the reply as application/json: the Go SDK reads this type as a form."}
	default:
		return nil
	}
	return v.fails(finding.TokenReplyInvalid, finding.Issuer)
}

func tokenRefusal(reply *traffic.Exchange) *finding.Finding {
	problem := reply.Object().Text("error")
	v := verdict{expected: "200 with tokens", got: answered(reply), fix: "The request was in order, so the issuer's log should say what it lacks."}
	party := finding.Issuer
	if problem != "" {
		v.summary = "The issuer refused the token request with " + problem + "."
	}
	switch {
	case reply.Status/100 == 3:
		v.summary, v.fix = "The token endpoint redirects.", "Publish as token_endpoint the URL that it redirects to."
	case problem == "use_dpop_nonce":
		v.fix = "Send DPoP-Nonce with this error, have any gateway pass it on, and accept that nonce in the next proof."
	case problem == "invalid_client":
		v.fix, party = "Check the client's ID and secret, and that the issuer has kept its registration and takes its way of authenticating.", finding.Client
	case problem == "unauthorized_client" || problem == "unsupported_grant_type":
		v.fix = "Allow this grant type to the client."
	case problem == "invalid_target":
		v.fix = "Add the metadata's resource to the issuer's resources (its APIs or audiences)."
	case problem == "invalid_scope":
		v.fix = "Define the scope at the issuer, and allow it to this client."
	case problem == "invalid_grant":
		v.fix = "Check that the issuer keeps what it issues, and that all of its instances share that store."
	case reply.Status == http.StatusUnsupportedMediaType || reply.Status == http.StatusUnprocessableEntity:
		v.fix = "Read the request as application/x-www-form-urlencoded, not as JSON."
	}
	return v.fails(finding.TokenRequestFailed, party)
}
