package doctor

import (
	"context"
	"net/http"

	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/rules"
)

// bind sends a proof with every token from here on, and has the issuer bind them.
func (e *examination) bind() {
	if !e.bound {
		e.bound, e.Transport = true, &dpop.Transport{Key: e.key, Base: e.Transport}
	}
}

// proofless names the DPoP scheme, and proves nothing.
type proofless struct{ base http.RoundTripper }

func (p proofless) RoundTrip(request *http.Request) (*http.Response, error) {
	request = request.Clone(request.Context())
	request.Header.Set("Authorization", dpop.Scheme+" "+bearer.Token(request.Header))
	return p.base.RoundTrip(request)
}

// boundToken uses a bound token as an attacker would: with no key, and with another key.
func (e *examination) boundToken(ctx context.Context) outcome {
	switch {
	case !e.bound && len(e.Resource.DPoPAlgorithms) == 0:
		return outcome{omitted: true}
	case e.accepted == nil:
		return e.dependsOn("good-token")
	}
	defer func(transport http.RoundTripper, bound bool) { e.Transport, e.bound = transport, bound }(e.Transport, e.bound)
	token := e.token
	if !e.bound {
		if e.lab == nil {
			return untested(labAsIssuer, "DPoP is optional here, so doctor signed in as most clients do, without it")
		}
		var err error
		e.bind()
		if token, err = e.mint(ctx, "alice", e.flow.EveryScope(), ""); err != nil {
			return skip(err.Error())
		}
		if reply, err := e.present(ctx, token); err != nil {
			return skip(err.Error())
		} else if found := e.ask(reply, "", rules.DPoPOffered); found.isProblem() {
			return found
		}
	}
	otherKey, err := dpop.NewKey()
	if err != nil {
		return skip(err.Error())
	}
	plain := e.Transport.(*dpop.Transport).Base
	for _, theft := range []struct {
		transport http.RoundTripper
		decide    *rules.Group
	}{
		{plain, rules.BoundAsBearer}, {proofless{plain}, rules.ProofMissing}, {&dpop.Transport{Key: otherKey, Base: plain}, rules.ProofOtherKey},
	} {
		e.Transport = theft.transport
		if reply, err := e.present(ctx, token); err != nil {
			return skip(err.Error())
		} else if found := e.ask(reply, "", theft.decide); found.isProblem() {
			return e.unlessExplained(found, "garbage-token")
		}
	}
	return pass("it got in with its proof, but not as a Bearer token, with no proof, or with another key's")
}
