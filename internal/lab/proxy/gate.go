package proxy

import (
	"net/http"
	"slices"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/limit"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/protected"
	"authlab/resource"
)

// Gate checks what the guard cannot know of someone else's server: the scopes of a message, and whose a session is.
type Gate struct {
	Scopes                      ScopeRules
	MetadataURL, ScopeChallenge string
	// ScopePrefix is the guard's option of that name.
	ScopePrefix string
	// Lazy lets a request with no token set up a session and read the lists.
	Lazy bool
	// Challenge is the guard's answer to a request that needs a token and has none.
	Challenge func(w http.ResponseWriter, r *http.Request, needed ...string)

	sessions
}

// Admit answers a request that may not go on. One that may is left with exactly the body that was checked.
func (g *Gate) Admit(w http.ResponseWriter, r *http.Request) bool {
	caller, verified := resource.CallerFrom(r.Context())
	body, messages, err := g.read(w, r)
	if err != nil {
		httpio.RefuseRPC(w, r, requestID(body), err)
		return false
	}
	// A batch goes on whole or not at all.
	guarded := slices.DeleteFunc(slices.Clone(messages), func(m message) bool { return g.Lazy && m.isPublic(r) })
	needed := g.Scopes.neededBy(guarded)
	finding.ReportScopesNeeded(r.Context(), needed)
	switch {
	case !verified && (!g.Lazy || len(guarded) > 0 || g.hasUser(r.Header.Get(SessionHeader))):
		g.Challenge(w, r, needed...)
	case !verified && r.Method != http.MethodPost && (r.Method != http.MethodDelete || r.Header.Get(SessionHeader) == ""):
		// A 401 would start the sign-in early, and a stream would go on to carry what is meant for whoever signs in.
		NoStream(w)
	case len(protected.Missing(caller.Scopes, needed)) == 0:
		return true
	case messages[0].method == methodCall && !messages[0].inBatch:
		g.stepUp(needed, caller.Scopes).AnswerCall(w, r, requestID(body))
	default:
		g.stepUp(needed, caller.Scopes).ServeHTTP(w, r)
	}
	return false
}

func (g *Gate) stepUp(needed, held []string) *bearer.StepUp {
	own := g.Scopes.Describe("").ScopeNames()
	return bearer.NewStepUp(g.MetadataURL, g.ScopeChallenge, protected.Prefixed(g.ScopePrefix, own, needed), protected.Prefixed(g.ScopePrefix, own, held))
}

// NoStream says in MCP's way that GET has nothing to offer. Clients expect that, so it is no finding.
func NoStream(w http.ResponseWriter) {
	w.Header().Set("Allow", http.MethodPost)
	w.WriteHeader(http.StatusMethodNotAllowed)
}

// isPublic says what needs no token under lazy authorization. A response needs a session, or it could be to anyone's request.
func (m message) isPublic(r *http.Request) bool {
	return httpio.NeedsNoToken(m.method) || m.followsListsOnly() || m.method == "" && r.Header.Get(SessionHeader) != ""
}

func (g *Gate) read(w http.ResponseWriter, r *http.Request) (body []byte, messages []message, err error) {
	if err := httpio.RequireMethod(w, r, http.MethodGet, http.MethodPost, http.MethodDelete); err != nil {
		return nil, nil, err
	}
	if r.Method == http.MethodPost {
		if body, err = httpio.ReadBody(w, r, limit.UpstreamBody); err != nil {
			return nil, nil, err
		}
	}
	httpio.SetBody(r, body)
	if err := g.check(r); err != nil || r.Method != http.MethodPost {
		return body, nil, err
	}
	if messages, err = readMessages(body); err != nil {
		return body, nil, err
	}
	return body, messages, checkHeaders(r.Header, messages)
}
