// Package bearer holds the wire syntax of RFC 6750: the Authorization header and the challenge.
package bearer

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/oauthex"

	"authlab/internal/finding"
	"authlab/internal/httpio"
)

// Token returns the bearer token in the Authorization header, or "".
// The query string and the body are never read: URLs end up in logs (RFC 6750 §5.3).
func Token(header http.Header) string { return TokenOf(header, Scheme) }

// Missing refuses a request that has no token under a scheme on offer. Every flow starts with no header, so that is a note.
func Missing(r *http.Request) *finding.Refusal {
	refusal := NoHeader()
	if strings.Join(r.Header.Values("Authorization"), "") != "" {
		refusal.Level, refusal.Got = finding.LevelError, "an Authorization header in another form"
	}
	return Offering(refusal, offered(r.Context()))
}

// NoHeader is the note about a request that has no Authorization header.
func NoHeader() *finding.Refusal {
	refusal := finding.TokenMissing.Refuse("an Authorization: Bearer header", "no Authorization header")
	refusal.Level = finding.LevelNote
	return refusal
}

// Challenge is a challenge in WWW-Authenticate.
type Challenge struct {
	// Scheme is "" for Bearer. A DPoP challenge also lists the algorithms that a proof may use.
	Scheme           string `json:"scheme,omitempty"`
	Algorithms       string `json:"algs,omitempty"`
	ResourceMetadata string `json:"resource_metadata,omitempty"`
	Scope            string `json:"scope,omitempty"`
	Error            string `json:"error,omitempty"`
	Description      string `json:"error_description,omitempty"`
}

// String returns the header value.
func (c Challenge) String() string {
	header, separator := cmp.Or(c.Scheme, Scheme), " "
	for _, param := range [][2]string{
		{"algs", c.Algorithms}, {"resource_metadata", c.ResourceMetadata}, {"scope", c.Scope},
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
	challenge, ok := ParseScheme(header, Scheme)
	challenge.Scheme = ""
	return challenge, ok
}

// ParseScheme returns the first challenge with the scheme among a reply's headers.
func ParseScheme(header http.Header, scheme string) (Challenge, bool) {
	challenges, err := oauthex.ParseWWWAuthenticate(header.Values("WWW-Authenticate"))
	if err != nil {
		return Challenge{}, false
	}
	for _, c := range challenges {
		if strings.EqualFold(c.Scheme, scheme) {
			return Challenge{
				Scheme: scheme, Algorithms: c.Params["algs"], ResourceMetadata: c.Params["resource_metadata"], Scope: c.Params["scope"],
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

// Refuse answers a request whose token is refused. Only a 401 or 403 carries the challenge.
func (c Challenge) Refuse(w http.ResponseWriter, r *http.Request, err error) {
	refusal := finding.From(err)
	if refusal.Status != http.StatusUnauthorized && refusal.Status != http.StatusForbidden {
		httpio.Refuse(w, r, refusal)
		return
	}
	refusal = refusal.Report(r.Context())
	body := httpio.ErrorBody{Error: "unauthorized", Description: refusal.Description()}
	switch refusal.Code {
	case finding.TokenMissing.Code:
		body.Description = "Missing or invalid access token"
	case finding.ScopeInsufficient.Code:
		body.Error = refusal.OAuth
	}
	// Assigned directly: Header.Set would send the name as Www-Authenticate.
	w.Header()[HeaderName] = []string{c.Naming(refusal).header(r.Context())}
	httpio.JSON(w, refusal.Status, body)
}

// HeaderName is the challenge header as the RFCs spell it, and its key in a reply that is being written.
const HeaderName = "WWW-Authenticate"
