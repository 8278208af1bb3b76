package doctor

import (
	"context"
	"net/http"

	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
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

// boundToken uses a bound token as a thief would: with no key, and with a key of the thief's own.
func (e *examination) boundToken(ctx context.Context) outcome {
	switch {
	case !e.bound && len(e.Resource.DPoPAlgorithms) == 0:
		return outcome{omitted: true}
	case e.welcomed == nil:
		return e.because("good-token")
	}
	defer func(transport http.RoundTripper, bound bool) { e.Transport, e.bound = transport, bound }(e.Transport, e.bound)
	token := e.token
	if !e.bound {
		if e.lab == nil {
			return untested(needsLab().needs, "DPoP is optional here, so doctor signed in as most clients do, without it")
		}
		var err error
		e.bind()
		if token, err = e.mint(ctx, "alice", e.everyScope(), ""); err != nil {
			return skip(err.Error())
		}
		if reply, err := e.present(ctx, token); err != nil {
			return skip(err.Error())
		} else if !admitted(reply) {
			return fail("the metadata offers DPoP, but a bound token with its proof got " + reply.Outcome()).mend("Accept the DPoP scheme, or take dpop_signing_alg_values_supported out of the metadata.")
		}
	}
	stranger, err := dpop.NewKey()
	if err != nil {
		return skip(err.Error())
	}
	plain := e.Transport.(*dpop.Transport).Base
	for _, theft := range []struct {
		how       string
		transport http.RoundTripper
	}{{"as a Bearer token", plain}, {"with the DPoP scheme and no proof", proofless{plain}}, {"with a proof by another key", &dpop.Transport{Key: stranger, Base: plain}}} {
		e.Transport = theft.transport
		if reply, err := e.present(ctx, token); err != nil {
			return skip(err.Error())
		} else if admitted(reply) {
			return e.after(fail("it got in "+theft.how+": "+reply.Outcome()), "garbage-token")
		}
	}
	return pass("it got in with its proof, but not as a Bearer token, with no proof, or with another key's")
}
