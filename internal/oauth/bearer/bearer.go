// Package bearer holds the wire syntax of RFC 6750: the Authorization header and the challenge.
package bearer

import (
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"authlab/internal/finding"
	"authlab/internal/httpio"
)

// Token returns the bearer token in the Authorization header, or "".
// The query string and the body are never read: URLs end up in logs (RFC 6750 §5.3).
func Token(header http.Header) string {
	scheme, token, _ := strings.Cut(header.Get("Authorization"), " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(token)
}

// Challenge is a Bearer challenge in WWW-Authenticate.
type Challenge struct {
	ResourceMetadata string `json:"resource_metadata,omitempty"`
	Scope            string `json:"scope,omitempty"`
	Error            string `json:"error,omitempty"`
	Description      string `json:"error_description,omitempty"`
}

// String returns the header value.
func (c Challenge) String() string {
	header, separator := "Bearer", " "
	for _, param := range [][2]string{
		{"resource_metadata", c.ResourceMetadata}, {"scope", c.Scope},
		{"error", c.Error}, {"error_description", c.Description},
	} {
		if param[1] != "" {
			header += separator + param[0] + `="` + finding.ASCII(param[1]) + `"`
			separator = ", "
		}
	}
	return header
}

// Parse returns the first Bearer challenge among a reply's headers.
func Parse(header http.Header) (Challenge, bool) {
	challenges, err := oauthex.ParseWWWAuthenticate(header.Values("WWW-Authenticate"))
	if err != nil {
		return Challenge{}, false
	}
	for _, c := range challenges {
		if strings.EqualFold(c.Scheme, "Bearer") {
			return Challenge{
				ResourceMetadata: c.Params["resource_metadata"], Scope: c.Params["scope"],
				Error: c.Params["error"], Description: c.Params["error_description"],
			}, true
		}
	}
	return Challenge{}, false
}

// Naming returns the challenge with the refusal's error. A request that sent no token gets none (RFC 6750 §3.1).
func (c Challenge) Naming(refusal *finding.Refusal) Challenge {
	if refusal.OAuth != "" {
		c.Error, c.Description = refusal.OAuth, refusal.Summary
	}
	return c
}

// Refuse answers a request whose token will not do. Only a 401 or 403 carries the challenge.
func (c Challenge) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	refusal := finding.From(err)
	if refusal.Status != http.StatusUnauthorized && refusal.Status != http.StatusForbidden {
		httpio.Refuse(w, r, refusal)
		return
	}
	finding.Report(r.Context(), refusal.Finding)
	body := httpio.ErrorBody{Error: "unauthorized", Description: refusal.Description()}
	switch refusal.Code {
	case finding.TokenMissing.Code:
		body.Description = "Missing or invalid access token"
	case finding.ScopeInsufficient.Code:
		body.Error = refusal.OAuth
	}
	// Assigned directly: Header.Set would send the name as Www-Authenticate.
	w.Header()[HeaderName] = []string{c.Naming(refusal).String()}
	httpio.JSON(w, refusal.Status, body)
}

// HeaderName is the challenge header as the RFCs spell it, and its key in a reply that is being written.
const HeaderName = "WWW-Authenticate"

// Missing explains a request with no bearer token.
// Sending nothing is how every flow starts, so that is a note; a token in the wrong place is an error.
func Missing(r *http.Request) *finding.Refusal {
	const expected = "an Authorization: Bearer header"
	switch {
	case r.URL.Query().Has("access_token"):
		return finding.TokenMissing.Refuse(expected, "a token in the query string, which is never read")
	case r.Header.Get("Authorization") != "":
		return finding.TokenMissing.Refuse(expected, "an Authorization header that is not Bearer followed by a token")
	}
	refusal := finding.TokenMissing.Refuse(expected, "no Authorization header")
	refusal.Level = finding.LevelNote
	return refusal
}
