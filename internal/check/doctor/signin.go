package doctor

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"time"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// signIn is the browser's part of the flow.
type signIn struct {
	callback *callback
	// scopeUnregistrable is the refusal of a registration that named its scope.
	scopeUnregistrable *traffic.Exchange
	// unattended is how far a good authorization request got with no person: the control for a bad one.
	unattended walk
	// asked and answer are the queries of the first authorization, and of its redirect.
	asked, answer url.Values
}

// walk is where an authorization request leads by redirects alone.
type walk struct {
	first, last *traffic.Exchange
	// answer is the redirect's query, if it led back to the client.
	answer url.Values
}

// scopeToAsk adds offline_access where the issuer lists it, as real clients do: some give no refresh token without.
func (e *examination) scopeToAsk() string {
	if e.options.Scope != "" {
		return e.options.Scope
	}
	scopes := e.wantedScopes()
	if e.options.Login && len(scopes) > 0 && slices.Contains(e.Server.Scopes, "offline_access") && !slices.Contains(scopes, "offline_access") {
		scopes = append(slices.Clip(scopes), "offline_access")
	}
	return strings.Join(scopes, " ")
}

// ofGivenScope puts a refusal over scopes down to --scope, if that differs from what the server asks for.
func (e *examination) ofGivenScope(found outcome) outcome {
	wanted := strings.Join(e.wantedScopes(), " ")
	if e.options.Scope == "" || e.options.Scope == wanted {
		return found
	}
	return found.at(finding.Client).mend("Change --scope, or leave it out: the server asks for " + cmp.Or(wanted, "no scope") + ".")
}

// newRequest returns the query of an authorization request with secrets of its own.
func (e *examination) newRequest(redirectURI string) url.Values {
	e.NewSecrets()
	e.OAuthState, e.secrets = newState(), append(e.secrets, e.Verifier)
	asked := e.AuthorizeRequest(e.scopeToAsk())
	asked.Set("redirect_uri", redirectURI)
	if slices.Contains(strings.Fields(asked.Get("scope")), "offline_access") {
		asked.Set("prompt", "consent") // OpenID Connect §11
	}
	return asked
}

// follow goes where a browser with no cookies would, but never leaves the issuer.
func (e *examination) follow(ctx context.Context, asked url.Values) (w walk, err error) {
	jar, _ := cookiejar.New(nil) // it fails only for bad options
	start, err := url.Parse(e.AuthorizeURLWith(asked))
	if err != nil || start.Scheme != "http" && start.Scheme != "https" {
		return w, errors.New("authorization_endpoint is not an http or https URL")
	}
	origins := []string{protected.Origin(start)}
	if home, err := url.Parse(e.Server.Issuer); err == nil {
		origins = append(origins, protected.Origin(home))
	}
	for location, hops := start, 0; hops < limit.DoctorRedirects; hops++ {
		if w.last, err = e.Visit(ctx, jar, location, nil); err != nil {
			return w, err
		}
		if hops == 0 {
			w.first = w.last
		}
		if w.last.Status/100 != 3 {
			break
		}
		if location, err = location.Parse(w.last.Header.Get("Location")); err != nil {
			return w, errors.New("the authorization endpoint redirects to something that is not a URL")
		}
		if location.Scheme+"://"+location.Host+location.EscapedPath() == asked.Get("redirect_uri") {
			w.answer = location.Query()
			e.secrets = append(e.secrets, w.answer.Get("code"))
			break
		}
		if !slices.Contains(origins, protected.Origin(location)) {
			break
		}
	}
	return w, nil
}

// refusedAtOnce reports whether a browser would fare no better. A page that keeps out robots or asks for a password is for a person to try.
func (w walk) refusedAtOnce() bool {
	forPerson := httpio.MediaType(w.first.Header) == "text/html" || w.first.Header.Get("WWW-Authenticate") != ""
	if w.first.Refuses() && forPerson {
		return aboutClient.MatchString(w.first.Body)
	}
	return w.first.Status >= http.StatusBadRequest
}

// askPerson has the user's browser make an authorization request, and returns the answer, or nil.
func (e *examination) askPerson(ctx context.Context, asked url.Values, why string, patience time.Duration) url.Values {
	e.options.Show(Visit{URL: e.AuthorizeURLWith(asked), Why: why, Until: time.Now().Add(patience)})
	answer := e.callback.await(ctx, asked, patience)
	e.secrets = append(e.secrets, answer.Get("code"))
	if answer != nil {
		// The browser's messages are not ours to see, so the redirect that it followed stands for them.
		e.Exchanges = append(e.Exchanges, &traffic.Exchange{
			Method: http.MethodGet, URL: e.AuthorizeURLWith(asked), Status: http.StatusSeeOther,
			Header: http.Header{"Location": {asked.Get("redirect_uri") + "?" + answer.Encode()}},
		})
	}
	return answer
}

// authorize gets an answer from the issuer, with a person only if redirects alone do not give one. The outcome says whether it has a code.
func (e *examination) authorize(ctx context.Context, why string) (asked, answer url.Values, _ outcome) {
	if e.unattended.first == nil || e.unattended.answer != nil {
		asked = e.newRequest(e.RedirectURI)
		w, err := e.follow(ctx, asked)
		if err != nil {
			return nil, nil, e.after(fail(err.Error()), "server-metadata")
		}
		if w.refusedAtOnce() {
			return nil, nil, e.refusedAuthorization(w.first)
		}
		if e.unattended, answer = w, w.answer; answer != nil {
			e.options.Show(Visit{URL: e.AuthorizeURLWith(asked), Why: why})
		}
	}
	if answer == nil {
		asked = e.newRequest(e.RedirectURI)
		answer = e.askPerson(ctx, asked, why, e.options.LoginTimeout)
	}
	if answer == nil {
		found := fail("no answer came to " + e.RedirectURI + " within " + e.options.LoginTimeout.String())
		return nil, nil, found.at(finding.Client).mend("Finish signing in, or allow longer with --login-timeout. If the browser showed an error of the issuer's, that is the cause.")
	}
	found := judged(rules.Authorization(asked, answer), "a code came to "+e.RedirectURI)
	if found.isProblem() {
		found.status = report.Fail // even a denial: the run must not end in an all-clear
	}
	e.Code = answer.Get("code")
	return asked, answer, found
}

func (e *examination) refusedAuthorization(reply *traffic.Exchange) outcome {
	if broken := rules.Endpoint("authorization endpoint", issuer, reply); broken != nil {
		return judged(broken, "")
	}
	found := fail("the authorization endpoint answered " + reply.Outcome() + ", for client " + e.ClientID + " with the redirect URI " + e.RedirectURI)
	if e.options.ClientID != "" {
		return found.mend("Check --client-id, and register that redirect URI for it; --callback-port sets the port.")
	}
	return found.mend("Have the authorization endpoint accept the clients and redirect URIs that registration has just accepted.")
}

func (e *examination) authorization(ctx context.Context) outcome {
	if !e.options.Login {
		return needsLogin()
	}
	if reason, stopped := e.obstacle(); stopped {
		return reason
	}
	hosts := []string{"127.0.0.1"}
	switch {
	case e.results["code-flow"].isProblem() || e.Server.AuthorizationEndpoint == "":
		return e.because("code-flow")
	case e.options.ClientID != "":
		e.useGivenClient()
		hosts = append(hosts, "localhost") // it may be registered with either name
	case e.ClientID == "" && e.failed("registration"):
		return untested("--client-id", "not tested, since registration did not pass; --client-id signs in without it")
	case e.ClientID == "":
		return untested("--client-id", "the issuer has no registration endpoint: make a client there with the redirect URI http://127.0.0.1:PORT"+callbackPath+", and give --client-id and --callback-port")
	}
	var found outcome
	for _, host := range hosts {
		e.RedirectURI = e.callback.uri(host)
		if e.asked, e.answer, found = e.authorize(ctx, "Sign in"); e.unattended.first != nil {
			break
		}
	}
	switch problem := e.answer.Get("error"); {
	case problem == "invalid_scope":
		return e.after(e.ofGivenScope(found), "scopes")
	case problem == "invalid_request" && strings.Contains(e.answer.Get("error_description"), "challenge"):
		return e.after(found, "pkce")
	}
	return found
}

func (e *examination) stateReturned(context.Context) outcome {
	if e.answer == nil {
		return e.because("authorization")
	}
	return e.after(judged(rules.State(e.asked, e.answer), "byte for byte"), "authorization").from(e.results["authorization"].evidence...)
}

func (e *examination) issReturned(context.Context) outcome {
	if e.answer == nil {
		return e.because("authorization")
	}
	found := judged(rules.Iss(e.Server, e.answer), e.Server.Issuer)
	if !found.isProblem() && !e.answer.Has("iss") {
		found = warn("the redirect has no iss. That is allowed, but it is what lets a client tell one issuer's answer from another's")
	}
	return e.after(found, "authorization").from(e.results["authorization"].evidence...)
}
