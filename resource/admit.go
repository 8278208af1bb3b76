package resource

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/protected"
)

// authenticate lets only verified callers reach next, and hands on the caller in place of the token.
// If lazy, a request with no credentials at all goes on too, with no caller. One with bad credentials never does.
func (g *Guard) authenticate(w http.ResponseWriter, r *http.Request, next http.Handler, lazy bool) {
	if err := g.checkOrigin(r.Header.Get("Origin")); err != nil {
		httpio.Refuse(w, r, err)
		return
	}
	r = g.offerDPoP(w, r)
	if lazy && strings.Join(r.Header.Values("Authorization"), "") == "" {
		next.ServeHTTP(w, withoutCredentials(r.Context(), r))
		return
	}
	now := time.Now()
	c, err := g.check(r, now)
	if err != nil {
		err = finding.During(r.Context(), err).Explained(r.Context()) // so that the checklist and the reply say the same
	}
	finding.ReportChecklist(r.Context(), func() []finding.Check { return g.checklist(c, err, now) })
	if err != nil {
		g.challenge(nil).Refuse(w, r, err)
		return
	}
	caller := Caller{
		Issuer: c.Issuer, User: c.Subject, UserClaim: c.userClaim, Client: c.client,
		Scopes: protected.Unprefixed(g.options.ScopePrefix, g.scopes, c.scopes), ExpiresAt: c.Expiry.Time(),
	}
	next.ServeHTTP(w, withoutCredentials(context.WithValue(r.Context(), callerKey{}, caller), r))
}

func withoutCredentials(ctx context.Context, r *http.Request) *http.Request {
	r = r.WithContext(ctx)
	r.Header = r.Header.Clone()
	r.Header.Del("Authorization")
	r.Header.Del(dpop.Header)
	return r
}

// checkOrigin keeps out the web pages that are not listed, if any are. Only a browser sends an Origin.
func (g *Guard) checkOrigin(origin string) error {
	if origin == "" || len(g.origins) == 0 {
		return nil
	}
	if u, err := protected.Parse(origin); err == nil && slices.Contains(g.origins, protected.Origin(u)) {
		return nil
	}
	return finding.OriginRefused.Refuse("no Origin, or an allowed one", origin).Because("", "If the page is yours, add its origin to Options.Origins.")
}

// Challenge answers, with the guard's 401, a request that [Guard.WrapLazy] let through with no caller.
// The challenge names the scopes needed beside the initial ones, so that one authorization is enough.
func (g *Guard) Challenge(w http.ResponseWriter, r *http.Request, needed ...string) {
	g.signIn(r, needed).ServeHTTP(w, r)
}

func (g *Guard) signIn(r *http.Request, needed []string) *bearer.StepUp {
	missing, now := bearer.Missing(r).Explained(r.Context()), time.Now()
	finding.ReportChecklist(r.Context(), func() []finding.Check { return g.checklist(nil, missing, now) })
	return bearer.NewSignIn(g.challenge(needed), missing)
}

func (g *Guard) challenge(needed []string) bearer.Challenge {
	initial := g.options.InitialScopes
	scopes := g.published(slices.Concat(initial, protected.Missing(initial, needed)))
	return bearer.Challenge{ResourceMetadata: g.metadataURL, Scope: strings.Join(scopes, " ")}
}

// published returns scopes by the names that a client must ask the issuer for.
func (g *Guard) published(scopes []string) []string {
	return protected.Prefixed(g.options.ScopePrefix, g.scopes, scopes)
}
