package rules

import (
	"net/http"
	"time"

	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// The rules here are about how a server answers a token that it must refuse.

const (
	verifyTokens = "Verify the signature with the issuer's published keys and a fixed list of algorithms, or introspect the token, on every request."
	checkTimes   = `Check exp and nbf on every request, and answer with 401 and a challenge that has error="invalid_token".`
	refuseTokens = `Catch every failure to verify, and answer with 401 and a challenge that has error="invalid_token".`
)

// firstUse selects the first request for which the server must have looked at its token, and served it.
func firstUse(x *traffic.Exchange, f *traffic.Flow) bool {
	return x.Token != nil && !x.Token.Worked && x.AcceptsToken() && f.ChecksToken(x)
}

var _ = onReply(firstUse, Rule{
	Code: finding.SignatureInvalid.Code, Title: "The server accepts a token that is unsigned or was altered.",
	Party: finding.Server, Spec: "RFC 9068 §4", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		p := forged(x.Token)
		if p != nil {
			p.summary, p.fix = p.summary+" The server took it all the same.", verifyTokens
		}
		return p
	},
})

var _ = onReply(
	func(x *traffic.Exchange, _ *traffic.Flow) bool { return x.Token != nil && x.AcceptsToken() },
	Rule{
		Code: finding.TokenExpired.Code, Title: "The server accepted a token that has expired.",
		Party: finding.Server, Spec: "RFC 9068 §4", Requirement: Must,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			const leeway = 6 * time.Minute // more than any usual one
			// Only tool calls count, since a server may let the rest through unchecked.
			if !x.Token.ExpiredAt(x.Time.Add(-leeway)) || !x.CallsTool() {
				return nil
			}
			return &problem{expected: "401", got: "an answer, with exp " + stamp(x.Token.Expiry()), fix: checkTimes}
		},
	},
)

// servedAlthough is the rule for a request that was wrong on purpose. kind is what authlab's own guard refuses it as.
func servedAlthough(kind finding.Kind, what, fix string) Rule {
	return Rule{
		Code: kind.Code, Title: "The server accepts " + what + ".", Party: finding.Server, Spec: kind.Rule, Requirement: Must,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			if !x.Served() {
				return nil
			}
			return &problem{expected: "401", got: x.Outcome() + ", so it got in", fix: fix}
		},
	}
}

// The answers to tokens that have one defect.
var (
	BadSignature  = asked(servedAlthough(finding.SignatureInvalid, "a token with a bad signature", verifyTokens), refusedProperly)
	Unsigned      = asked(servedAlthough(finding.SignatureInvalid, "an unsigned token", verifyTokens), refusedProperly)
	UnknownKey    = asked(servedAlthough(finding.KeyUnknown, "a token signed with an unknown key", verifyTokens), refusedProperly)
	NotYetValid   = asked(servedAlthough(finding.TokenNotYetValid, "a token that is not yet valid", checkTimes), refusedProperly)
	WrongIssuer   = asked(servedAlthough(finding.IssuerMismatch, "a token from another issuer", "Require iss to be the issuer that the metadata names."), refusedProperly)
	WrongAudience = asked(servedAlthough(finding.AudienceMismatch, "a token for another resource", "Require aud to be the metadata's resource."), refusedProperly)

	Expired = asked(servedAlthough(finding.TokenExpired, "an expired token", checkTimes), Rule{
		Code: finding.TokenExpired.Code, Title: "An expired token does not get a 401 with a challenge, and only that makes a client refresh.",
		Party: finding.Server, Spec: "MCP authorization, Token Handling", Requirement: Must,
		Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
			if refusedProperly.Check(x, f) == nil {
				return nil
			}
			return &problem{expected: wantChallenge, got: x.Outcome(), fix: checkTimes}
		},
	})
)

var refusedProperly = Rule{
	Code: challengeMissing, Title: "A bad token is kept out, but not by a 401 with a challenge.", Party: finding.Server, Spec: "RFC 6750 §3.1",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if _, challenges := x.Challenge(); x.Unauthorized() && challenges {
			return nil
		}
		return &problem{note: true, expected: wantChallenge, got: x.Outcome(), fix: refuseTokens}
	},
}

// Garbage is for the answer to text that is no token at all.
var Garbage = asked(
	servedAlthough(finding.TokenMalformed, "any text as a token, so it does not verify tokens at all", verifyTokens),
	Rule{
		Code: challengeMissing, Title: "A garbage token does not get a 401.", Party: finding.Server, Spec: "MCP authorization, Token Handling", Requirement: Must,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			if x.Unauthorized() {
				return nil
			}
			return &problem{expected: wantChallenge, got: x.Outcome(), fix: refuseTokens}
		},
	},
	Rule{
		Code: "challenge_incomplete", Title: `A bad token is refused, but with no challenge that has error="invalid_token".`,
		Party: finding.Server, Spec: "RFC 6750 §3", Requirement: Should,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			if x.ChallengeError() == "invalid_token" {
				return nil
			}
			return &problem{note: true, expected: `error="invalid_token"`, got: challengeText(x), fix: refuseTokens}
		},
	},
)

// MayBeStripped is for the refusal of a garbage token at a server where no good token has got in.
var MayBeStripped = asked(Rule{
	Code: AuthorizationStripped, Party: finding.Server, Spec: "RFC 6750 §2.1",
	Title: "A bad token gets the very answer that no token gets: a gateway may strip the Authorization header, which a good token would show.",
	Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
		if x.Status != http.StatusUnauthorized || !answersAsAnonymous(x, f) || x.ChallengeError() != "" && !SaysNoToken(x) {
			return nil
		}
		p := stripped(x)
		p.note, p.fix = true, p.fix+` Refuse a bad token with error="invalid_token".`
		return p
	},
})
