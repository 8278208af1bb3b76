package authserver

import (
	"crypto/subtle"
	"net/http"
	"net/url"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/account"
)

const (
	authNone      = "none"
	authBasic     = "client_secret_basic"
	authPost      = "client_secret_post"
	authAssertion = "private_key_jwt"
)

func authMethods() []string { return []string{authNone, authBasic, authPost, authAssertion} }

// credentials is what a client presented, before any of it is believed.
type credentials struct {
	id, secret, method string
	// unescaped is the Basic secret as it came, for clients that forget to form-encode it.
	unescaped string
}

// authenticate returns the client behind a request to /token, /introspect or /revoke.
// A public client only names itself, so what it asks for must carry its own proof.
func (s *Server) authenticate(r *http.Request, params url.Values) (*client, error) {
	if params.Has("client_assertion") || params.Has("client_assertion_type") {
		return s.authenticateByAssertion(r, params)
	}
	given, err := s.readCredentials(r, params)
	if err != nil {
		return nil, err
	}
	c, err := s.findClient(r.Context(), given.id)
	switch {
	case err != nil:
		return nil, err
	case c.public() && given.method == authNone:
		return c, nil
	case c.secretHash == "" || given.method == authNone:
		return nil, finding.ClientAuthFailed.Refuse("the method that this client registered, "+c.AuthMethod, given.method).
			About("token_endpoint_auth_method", c.AuthMethod)
	}
	return c, s.checkSecret(r, c, given)
}

func (s *Server) checkSecret(r *http.Request, c *client, given credentials) error {
	matches := func(secret string) bool { return equal(hash(secret), c.secretHash) }
	switch {
	case matches(given.secret):
	case matches(given.unescaped):
		if err := finding.ClientAuthQuirk.Tolerate(r.Context(), s.config.Strict, "a form-encoded secret in Basic", "a raw one"); err != nil {
			return err
		}
	default:
		return finding.ClientAuthFailed.Refuse("the secret of "+c.ID, "another secret").About("client_secret").Accepting(matches)
	}
	if given.method != c.AuthMethod && c.Source != account.Configured {
		return finding.ClientAuthQuirk.Tolerate(r.Context(), s.config.Strict, c.AuthMethod, given.method)
	}
	return nil
}

func (s *Server) readCredentials(r *http.Request, params url.Values) (credentials, error) {
	form := credentials{id: params.Get("client_id"), secret: params.Get("client_secret"), method: authNone}
	if form.secret != "" {
		form.method = authPost
	}
	user, password, hasBasic := r.BasicAuth()
	if !hasBasic {
		if strings.HasPrefix(strings.ToLower(r.Header.Get("Authorization")), "basic") {
			return form, finding.ClientAuthFailed.Refuse("Basic followed by base64 of client_id:client_secret", "something that does not decode").
				Because("The Basic credentials are not base64 of client_id:client_secret.", "Join the two with a colon and encode that, on one line, as curl -u does.")
		}
		if form.id == "" {
			return form, finding.ClientAuthFailed.Refuse("client_id in the body, or HTTP Basic", "neither").About("client_id").
				Because("The request does not say which client it is from.",
					"Send client_id in the body, and a confidential client's secret too. A bearer token does not name a client.")
		}
		return form, nil
	}
	basic := credentials{id: formDecode(user), secret: formDecode(password), unescaped: password, method: authBasic}
	switch {
	case form.id != "" && form.id != basic.id:
		return form, finding.ClientAuthFailed.Refuse("one client_id", "one in Basic and another in the body")
	case password == "": // how some libraries name a public client
		form.id = basic.id
		return form, nil
	case form.secret != "" && form.secret != basic.secret && form.secret != password:
		return form, finding.ClientAuthFailed.Refuse("one secret", "one in Basic and another in the body")
	case form.secret != "":
		return basic, finding.ClientAuthQuirk.Tolerate(r.Context(), s.config.Strict, "one method of authentication", "both Basic and client_secret")
	}
	return basic, nil
}

// formDecode undoes the encoding of RFC 6749 §2.3.1, if text has it.
func formDecode(text string) string {
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	return text
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
