package bearer

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/text/pattern"
	"authlab/internal/text/redact"
)

// Missing explains a request that has no token under a scheme on offer. It leaves the body to be read again.
func Missing(r *http.Request) *finding.Refusal {
	var body []byte
	if 0 < r.ContentLength && r.ContentLength <= limit.OAuthBody {
		body, _ = httpio.PeekBody(r, r.ContentLength) // what did arrive may still tell
	}
	refusal := Absent(r.URL, r.Header, body)
	if offered(r.Context())[0] == SchemeDPoP {
		inDPoP := strings.NewReplacer("Authorization: Bearer", "Authorization: DPoP")
		refusal.Expected, refusal.Fix = inDPoP.Replace(refusal.Expected), inDPoP.Replace(refusal.Fix)+" This server wants a DPoP proof with it."
	}
	return refusal
}

// Absent is [Missing] for the parts of a request, such as a recorded one.
// Sending nothing is how every flow starts, so that is a note; a token in the wrong form or place is an error.
func Absent(address *url.URL, header http.Header, body []byte) *finding.Refusal {
	const expected = "an Authorization: Bearer header"
	if values := header.Values("Authorization"); strings.Join(values, "") != "" {
		got, fix := notBearer(values)
		return finding.TokenMissing.Refuse(expected, got).Because("The request has "+got+".", fix)
	}
	if place := misplaced(address, header, body); place != "" {
		return finding.TokenMissing.Refuse(expected, "a token in "+place+", which is never read").Because(
			"The token was sent in "+place+", where an MCP server does not look for one.",
			"Send it in the header Authorization: Bearer, and nowhere else. If it is not an OAuth access token, let the client sign in.")
	}
	refusal := finding.TokenMissing.Refuse(expected, "no Authorization header")
	refusal.Level = finding.LevelNote
	return refusal
}

var otherScheme = pattern.Lazy(`(?i)^(?:token|jwt|oauth2?|api-?key|key|digest|negotiate|ntlm|sso-key|aws4-hmac-sha256)$`)

// notBearer says what an Authorization header holds instead. Its first word may be the secret, so only a known one is quoted.
func notBearer(values []string) (got, fix string) {
	const form = "Write the header as Authorization: Bearer, one space, and the token."
	value := values[0]
	scheme, rest, _ := strings.Cut(value, " ")
	switch lower := strings.ToLower(value); {
	case len(values) > 1:
		return "several Authorization headers", SendOneHeader
	case lower == "bearer" || lower == "dpop":
		return "an Authorization header with a scheme and an empty token",
			"The variable or command that should supply the token gave nothing. Set it where the client runs, or remove the header so that the client signs in."
	case strings.EqualFold(scheme, "Basic"):
		return "Basic credentials in place of a token",
			"A password or client secret is for the authorization server. Get an access token there, and send it as Authorization: Bearer."
	case strings.EqualFold(scheme, SchemeDPoP):
		return "a token under the DPoP scheme, which this server does not take", TurnOnDPoP
	case strings.HasPrefix(lower, "bearer"):
		return "something other than one space between the scheme and the token", form
	case strings.Trim(value, `"'`) != value:
		return "an Authorization header whose value is in quotes", "Leave the quotes out. " + form
	case strings.HasPrefix(lower, "authorization"):
		return "the name Authorization repeated in that header's value", form
	case otherScheme.MatchString(scheme) && rest != "":
		return "the scheme " + scheme + " in place of Bearer", form
	}
	if m := Mistaken(value); m != nil && !aJWT.MatchString(rest) {
		return "an Authorization header with no scheme", "Put Bearer and one space before the token. Also: " + m.Summary + " " + m.Fix
	}
	if rest != "" {
		return "an Authorization header with an unknown or misspelt scheme", form
	}
	return "an Authorization header with no scheme", "Put Bearer and one space before the token."
}

var (
	plainName = pattern.Lazy(`^[A-Za-z_][\w-]{0,31}$`)
	// bodyField matches a member of JSON, at any depth, or a field of a form.
	bodyField = pattern.Lazy(`"([^"]*)"\s*:\s*"([^"]*)"|(?:^|&)([\w-]+)=([^&]*)`)
)

// misplaced returns where else the request has a token, or "".
func misplaced(address *url.URL, header http.Header, body []byte) string {
	if name, found := holding(address.Query()); found {
		return "the query string" + name
	}
	if slices.ContainsFunc(strings.Split(address.Path, "/"), isAccessToken) {
		return "the URL's path"
	}
	if name, found := holding(header); found {
		return "another header" + name
	}
	cookies := url.Values{}
	for _, cookie := range (&http.Request{Header: header}).Cookies() {
		cookies.Add(cookie.Name, cookie.Value)
	}
	if name, found := holding(cookies); found {
		return "a cookie" + name
	}
	fields := url.Values{}
	for _, match := range bodyField().FindAllSubmatch(body, -1) {
		name, value := string(match[1])+string(match[3]), string(match[2])+string(match[4])
		// A tool may well have a short argument called token.
		if len(value) >= 16 || redact.FoldName(name) == "accesstoken" {
			fields.Add(name, value)
		}
	}
	if name, found := holding(fields); found {
		return "the body" + name
	}
	return ""
}

// holding finds a field that has a token's name or a token's shape, and returns its name in brackets if that is fit to quote.
func holding(fields map[string][]string) (label string, found bool) {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		named := redact.NamesToken(name) && strings.Join(fields[name], "") != ""
		if !named && !isAccessToken(name) && !slices.ContainsFunc(fields[name], isAccessToken) {
			continue
		}
		if plainName.MatchString(name) {
			label = " (" + name + ")"
		}
		return label, true
	}
	return "", false
}

// isAccessToken passes over other JWTs, such as a DPoP proof or the one that a gateway adds to each request.
func isAccessToken(value string) bool {
	if scheme, token, _ := strings.Cut(value, " "); scheme == Scheme && token != "" && !strings.Contains(token, " ") {
		return true
	}
	token := jwtutil.Peek(value)
	return token != nil && (strings.HasSuffix(token.Header.Text("typ"), "at+jwt") || has(token.Claims, "scope", "scp"))
}
