package watch

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
)

func (j *judge) refusal(x *traffic.Exchange, token string) {
	if nonce := rules.NonceNeeded(x, finding.Server); nonce != nil && x.RequestHeader.Get(dpop.Header) != "" {
		j.report(nonce)
		return
	}
	if challenge, ok := x.Challenge(); ok {
		j.challenge = challenge
		j.site.learn(challenge.ResourceMetadata, trace.StepResourceMetadata)
	}
	if token != "" {
		j.report(j.whyRefused(x))
	} else {
		j.anonymous, j.flaw = x, nil // discovery starts over
		absent := rules.TokenAbsent(x)
		if absent != nil && absent.Level == finding.LevelNote && x.Method == http.MethodPost && time.Since(j.unsent) < soon {
			absent = rules.TokenUnsent()
		}
		j.report(absent, rules.Challenge(x))
		j.leadsPast("The challenge's resource_metadata", j.challenge.ResourceMetadata)
	}
	if time.Since(j.refusedAt) > loopMemory {
		j.refusals, j.grants = 0, 0
	}
	j.refusals, j.refusedAt, j.justRefused = j.refusals+1, time.Now(), true
	if j.grants == 0 {
		j.report(rules.Loop(j.grants, j.refusals))
	}
}

// soughtToken counts a round of a loop, once for each refusal that comes before it.
func (j *judge) soughtToken() {
	if j.justRefused {
		j.grants, j.justRefused = j.grants+1, false
		j.report(rules.Loop(j.grants, j.refusals))
	}
}

func (j *judge) lastIssued() jwtutil.Object {
	if g := j.site.grants.find(func(g *grant) bool { return g.refresh == j.token.text || g.issued.Text("id_token") == j.token.text }); g != nil {
		return g.issued
	}
	return j.token.grant.issued
}

// whyRefused gives the one likeliest reason: the request's own faults first, then the token's age, then the rest.
func (j *judge) whyRefused(x *traffic.Exchange) *finding.Finding {
	token, now := j.token, time.Now()
	if challenge, _ := x.Challenge(); challenge.Error == "insufficient_scope" && (token.expiry.IsZero() || token.expiry.After(now)) {
		scopes := token.grant.scopes
		if scopes.Granted == nil {
			scopes.Granted = rules.ScopesOf(token.claims)
		}
		return scopes.Lacks(strings.Fields(challenge.Scope))
	}
	metadata := j.metadata()
	proof := rules.Proof(x, token.boundTo(), metadata != nil && metadata.DPoPRequired)
	if proof != nil && proof.Code == finding.DPoPTokenUnbound.Code && token.grant.proved {
		proof = nil // it asked for a bound one
	}
	if mistake := cmp.Or(
		rules.TokenMistaken(token.text, j.lastIssued()),
		rules.Forged(token.text, token.altered, false),
		proof,
	); mistake != nil {
		return mistake
	}
	expired := !token.expiry.IsZero() && !token.expiry.After(now)
	// One that was past its time when it was issued is a fault of the issuer's clock.
	aged := expired && (token.worked || !token.fresh || token.grant.access != "" && token.expiry.After(token.grant.at))
	// If the token before it was refused for the same method, it is not this one's age.
	ended := token.worked && x.Method == http.MethodPost && (j.staleAt == "" || j.staleAt != methodOf(x) || j.staleToken == token.text)
	if aged || x.Status == http.StatusUnauthorized && (ended || !token.fresh && token.claims == nil) {
		j.staleAt, j.staleToken = finding.Clip(methodOf(x)), token.text
		return rules.Stale(x, expired)
	}
	why := rules.FreshToken(rules.Refused{
		Token: token.text, Resource: j.audience(), Issuer: j.issuerID(), Reply: x, Anonymous: j.anonymous, Now: now,
		GoodProof: token.grant.proved || token.boundTo() != "", TokenType: token.grant.issued.Text("token_type"),
	})
	if !token.fresh && !token.worked && why.Code == finding.FreshTokenRefused.Code && x.Status == http.StatusUnauthorized {
		return rules.Stale(x, false) // one that was saved earlier, with nothing wrong to be seen
	}
	if token.grant.access != "" {
		return rules.BlameForAudience(why, token.grant.resource, j.resourceID(), j.called)
	}
	return why
}
