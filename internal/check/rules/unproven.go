package rules

import (
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

// inProof finds what DPoP has to do with a refusal. Unless the proof is known to be good, the client may be at fault.
func (r Refused) inProof() *finding.Finding {
	challenge, _ := r.Reply.Challenge()
	v := verdict{expected: "a result", got: answered(r.Reply)}
	bound := strings.EqualFold(r.TokenType, dpop.Scheme)
	if token := jwtutil.Peek(r.Token); token != nil {
		bound = token.Claims["cnf"] != nil
	}
	switch {
	case challenge.Error == "use_dpop_nonce" && r.Reply.Header.Get(dpop.NonceHeader) == "":
		return NonceNeeded(r.Reply, finding.Server)
	case !r.GoodProof:
		return nil
	case !bound:
		v.summary = "The server requires DPoP, but the issuer gave a bearer token in answer to a proof."
		v.fix = "Turn on DPoP at the issuer, for this client too; or have the server accept bearer tokens."
		return v.fails(finding.FreshTokenRefused, finding.Issuer)
	case challenge.Error == "use_dpop_nonce":
		v.summary, v.fix = "The server refuses the DPoP nonce that it has just given.", "Keep a nonce valid for a while, on every instance."
	case challenge.Error == "invalid_dpop_proof":
		v.summary = "The server refuses a DPoP proof that is in order."
		v.fix = "Compare htu with the public URL, not with the one behind a proxy; then check the server's clock, and that it allows ES256."
	default:
		return nil
	}
	return v.fails(finding.FreshTokenRefused, finding.Server)
}
