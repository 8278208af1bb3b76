package authserver

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/oauth/account"
	"authlab/internal/oauth/pkce"
	"authlab/internal/oauth/protected"
)

// authorization is an authorization request, parsed and checked once.
type authorization struct {
	client      *client
	redirectURI string
	state       string
	resource    protected.Resource
	scopes      []string
	challenge   string
	codeKey     string
	nonce       string
	loginHint   string
	prompts     []string
	// signedInAfter is how recent a sign-in must be, from max_age.
	signedInAfter time.Time
}

func prompts() []string { return []string{"none", "login", "consent", "select_account"} }

// authorize is the authorization endpoint (RFC 6749 §4.1.1).
func (s *Server) authorize(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	params, err := s.readOAuthParams(w, r)
	if err != nil {
		return err
	}
	// Until the client and its redirect URI are known to be good, a refusal is a page.
	// Redirecting it would make this server an open redirector (RFC 6749 §4.1.2.1).
	request := authorization{state: params.Get("state")}
	if !params.Has("client_id") {
		return finding.ClientUnknown.Refuse("the client_id of a registered client", "").About("client_id").
			Because("The request has no client_id.", "Start from the client, which builds this URL.")
	}
	if request.client, err = s.findClient(ctx, params.Get("client_id")); err != nil {
		return err
	}
	if request.redirectURI, err = s.chooseRedirect(ctx, request.client, params); err != nil {
		return err
	}
	if err = s.checkAuthorization(ctx, params, &request); err == nil {
		err = s.askUser(w, r, request)
	}
	if err != nil {
		s.redirectRefusal(w, r, request, err)
	}
	return nil
}

// checkAuthorization runs before any page is shown: nobody should sign in for a request that cannot succeed.
func (s *Server) checkAuthorization(ctx context.Context, params url.Values, request *authorization) (err error) {
	if err := checkResponseKind(params); err != nil {
		return err
	}
	if err := request.client.requireGrant(grantCode); err != nil {
		return err
	}
	if request.challenge, err = pkce.ReadChallenge(params); err != nil {
		return err
	}
	if request.codeKey, err = s.readCodeKey(ctx, params); err != nil {
		return err
	}
	if request.resource, err = s.chooseResource(ctx, params, s.config.Resources[0]); err != nil {
		return err
	}
	if request.scopes, err = s.chooseFirstScopes(ctx, params, userScopes(request.resource), request.resource); err != nil {
		return err
	}
	if err := s.noteUnregisteredScopes(ctx, request.client, request.scopes); err != nil {
		return err
	}
	if request.state == "" {
		finding.StateMissing.Note(ctx, "a state parameter", "")
	}
	return readOpenIDParams(params, request)
}

func checkResponseKind(params url.Values) error {
	for _, name := range []string{"request", "request_uri"} {
		if params.Has(name) {
			return finding.ParameterInvalid.Refuse("plain parameters", name).As(http.StatusBadRequest, name+"_not_supported")
		}
	}
	responseType, err := required(params, "response_type")
	switch mode := params.Get("response_mode"); {
	case err != nil:
		return err
	case responseType != "code":
		return finding.ResponseTypeUnsupported.Refuse("code", responseType).About("response_type", "code")
	case mode != "" && mode != "query":
		return finding.ParameterInvalid.Refuse("response_mode query, or none", mode)
	}
	return nil
}

// readOpenIDParams reads the parameters of OpenID Connect Core §3.1.2.1.
func readOpenIDParams(params url.Values, request *authorization) error {
	request.nonce, request.loginHint = params.Get("nonce"), params.Get("login_hint")
	request.prompts = strings.Fields(params.Get("prompt"))
	if len(protected.Missing(prompts(), request.prompts)) > 0 || request.prompted("none") && len(request.prompts) > 1 {
		return finding.ParameterInvalid.Refuse("a prompt of none alone, or any of login, consent, select_account", params.Get("prompt"))
	}
	if params.Has("max_age") {
		seconds, err := strconv.ParseUint(params.Get("max_age"), 10, 32)
		if err != nil {
			return finding.ParameterInvalid.Refuse("max_age in seconds", params.Get("max_age"))
		}
		request.signedInAfter = time.Now().Add(-time.Duration(seconds) * time.Second)
	}
	return nil
}

func (a authorization) prompted(prompt string) bool { return slices.Contains(a.prompts, prompt) }

// askUser shows the first page that is needed, or answers at once when none is.
func (s *Server) askUser(w http.ResponseWriter, r *http.Request, request authorization) error {
	hinted, hintKnown := s.findUser(request.loginHint)
	if s.config.AutoApprove != "" {
		user := s.config.AutoApprove
		if hintKnown {
			user = hinted.Name
		} else if request.loginHint != "" {
			finding.LoginHintUnknown.Note(r.Context(), "a user such as "+user, request.loginHint)
		}
		return s.approve(w, r, request, login{user: user, at: time.Now()}, request.scopes)
	}
	current := s.sessions.login(r)
	if request.prompted("login") || request.prompted("select_account") || current.at.Before(request.signedInAfter) ||
		hintKnown && hinted.Name != current.user {
		current = login{}
	}
	if request.prompted("none") {
		return s.approveSilently(w, r, request, current)
	}
	pending, err := s.pending.add(request, s.sessions.browser(w, r), current)
	if err != nil {
		return err
	}
	s.showPage(w, pending)
	return nil
}

// approveSilently answers prompt=none, from a live grant that already covers the request.
func (s *Server) approveSilently(w http.ResponseWriter, r *http.Request, request authorization, current login) error {
	if current.user == "" {
		return finding.LoginRequired.Refuse("a signed-in user", "")
	}
	consented, err := s.db.ConsentedScopes(r.Context(), request.client.ID, current.user, request.resource.ID)
	if err != nil {
		return err
	}
	held := append(strings.Fields(strings.Join(consented, " ")), scopeOffline)
	if missing := protected.Missing(held, request.scopes); len(missing) > 0 {
		return finding.ConsentRequired.Refuse("earlier consent to "+strings.Join(missing, " "), "")
	}
	return s.approve(w, r, request, current, request.scopes)
}

// findUser finds a user by name, or else by email address.
func (s *Server) findUser(nameOrEmail string) (account.User, bool) {
	i := slices.IndexFunc(s.config.Users, func(u account.User) bool { return u.Name == nameOrEmail })
	if i < 0 && nameOrEmail != "" {
		i = slices.IndexFunc(s.config.Users, func(u account.User) bool { return strings.EqualFold(u.Email, nameOrEmail) })
	}
	if i < 0 {
		return account.User{}, false
	}
	return s.config.Users[i], true
}
