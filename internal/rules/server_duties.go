package rules

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/traffic"
)

// The rules here are what the specification asks of an MCP server beyond refusing bad tokens. A client can still connect
// to a server that misses one, so they are notes, and only doctor asks them.

// ChallengeScope judges the scope of the first 401.
var ChallengeScope = asked(
	Rule{
		Code: "scope_misplaced", Title: "The server SHOULD NOT ask for offline_access: a refresh token is between the client and the issuer.",
		Party: finding.Server, Spec: "MCP authorization, Refresh Tokens", Requirement: Should,
		Check: func(_ *traffic.Exchange, f *traffic.Flow) *problem {
			const scope = "offline_access"
			p := &problem{note: true, expected: "only scopes that the server checks", fix: "Take offline_access out. Clients add it themselves if the issuer lists it."}
			switch {
			case slices.Contains(f.Resource().Scopes, scope):
				p.got = scope + " in scopes_supported"
			case slices.Contains(f.WantedScopes(), scope):
				p.got = scope + " in the challenge"
			default:
				return nil
			}
			return p
		},
	},
	Rule{
		Code: "scopes_unpublished", Title: "The challenge SHOULD have a scope. With none, clients ask for every scope in scopes_supported.",
		Party: finding.Server, Spec: scopeStrategy, Requirement: Should,
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			if challenge, _ := x.Challenge(); challenge.Scope != "" {
				return nil
			}
			return &problem{note: true, expected: "scope", got: "WWW-Authenticate: " + challengeText(x), fix: "Add scope to the challenge, with the least that a client needs to start."}
		},
	},
)

// ScopeChallenge is for the refusal of a tool call that lacked a scope.
var ScopeChallenge = asked(Rule{
	Code: "challenge_incomplete", Title: "A call that lacks a scope SHOULD get a full insufficient_scope challenge. Without one, clients may not step up.",
	Party: finding.Server, Spec: "MCP authorization, Runtime Insufficient Scope Errors", Requirement: Should,
	Check: func(x *traffic.Exchange, f *traffic.Flow) *problem {
		challenge, _ := x.Challenge()
		lacking := Lacking(traffic.NewToken(x.AccessToken(), nil).ClaimedScopes(), f.Tool(x.Call().Name).Scopes())
		p := &problem{
			note: true, got: x.Outcome() + ", with WWW-Authenticate: " + cmp.Or(challengeText(x), "(none)"),
			fix: `Answer 403 with WWW-Authenticate: Bearer error="insufficient_scope", scope="all that the call needs", resource_metadata="URL".`,
		}
		switch {
		case x.Status != http.StatusForbidden:
			p.expected = "403"
		case challenge.Error != "insufficient_scope":
			p.expected = `error="insufficient_scope"`
		case challenge.Scope == "" || x.CallsTool() && traffic.NewToken(x.AccessToken(), nil).ClaimedScopes() != nil && len(Lacking(strings.Fields(challenge.Scope), lacking)) > 0:
			p.expected = strings.TrimSpace("scope " + words(lacking))
		case challenge.ResourceMetadata == "":
			p.expected = "resource_metadata"
		default:
			return nil
		}
		return p
	},
})

// SchemeCase is for a good token that was sent after bearer in lower case.
var SchemeCase = asked(Rule{
	Code: FreshTokenRefused, Title: "The server refuses the scheme bearer in lower case, although a scheme is case-insensitive (a MUST).",
	Party: finding.Server, Spec: "RFC 9110 §11.1", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if x.Served() {
			return nil
		}
		return &problem{
			note: true, expected: "the result that Bearer gets", got: x.Outcome(),
			fix: "Compare the scheme without regard to case. Some clients send the token reply's token_type as the scheme, and many issuers write that as bearer.",
		}
	},
})

// QueryToken is for a good token that was sent only in the URL.
var QueryToken = asked(Rule{
	Code: "token_in_query", Title: "The server accepts a token in the query string, which it MUST ignore: URLs end up in logs.",
	Party: finding.Server, Spec: "OAuth 2.1 §5.1; MCP authorization, Token Requirements", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if !x.Served() {
			return nil
		}
		return &problem{note: true, expected: "401", got: x.Outcome(), fix: "Read the token only from the Authorization header."}
	},
})

// ForeignOrigin is for a good request from a web page that the server cannot know.
var ForeignOrigin = asked(Rule{
	Code: "origin_unchecked", Title: "The server accepts any Origin, although it MUST validate that header against DNS rebinding.",
	Party: finding.Server, Spec: "MCP Streamable HTTP, Security", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		if !x.Served() {
			return nil
		}
		return &problem{
			note: true, expected: "403 for Origin: " + x.RequestHeader.Get("Origin"), got: x.Outcome(),
			fix: "Answer 403 if Origin is present and is not one of the pages that you expect.",
		}
	},
})

// GuessableSession is for a reply that opened a session. Probe is the ID of the one before.
var GuessableSession = asked(Rule{
	Code: "session_guessable", Title: "Session IDs can be guessed, although they MUST be random.",
	Party: finding.Server, Spec: "MCP security best practices, Session Hijacking", Requirement: Must,
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		const enough = 10 // fewer than even two short random IDs differ in
		id, differing := x.Header.Get(traffic.SessionHeader), 0
		for i := range min(len(id), len(x.Probe)) {
			if id[i] != x.Probe[i] {
				differing++
			}
		}
		if differing >= enough {
			return nil
		}
		return &problem{
			note: true, expected: "IDs with nothing in common", got: "two that differ in fewer than 10 characters",
			fix: "Make each ID from a secure random generator, such as crypto.randomUUID().",
		}
	},
})

// AcceptsVariant is for a refusal of authlab's good token, where one with a single change got in. Probe says which.
// It is keyed by what was changed.
var AcceptsVariant = map[string]*Group{
	"aud": acceptsVariant(finding.AudienceMismatch, "The server expects another aud than the resource that it publishes.",
		"Take the metadata's resource and the expected audience from one constant."),
	"iss": acceptsVariant(finding.IssuerMismatch, "The server expects another iss than the issuer's.",
		"Expect as iss exactly the issuer in the issuer's metadata."),
	"typ": acceptsVariant(finding.TokenTypeWrong, "The server refuses the typ of a standard access token.",
		"Accept typ at+jwt. If the server's library cannot, start authlab with --token-typ JWT."),
	"alg": acceptsVariant(finding.AlgorithmRefused, "The server does not allow the algorithm that the issuer signs with.",
		"Allow the issuer's algorithm, or start authlab with the --alg that the server accepts."),
	"scope": acceptsVariant(finding.ScopeInsufficient, "The server reads scopes from another claim than the issuer writes them in.",
		"Read the claim scope, which is one string, and split it on spaces."),
}

func acceptsVariant(kind finding.Kind, title, fix string) *Group {
	return asked(Rule{
		Code: kind.Code, Title: title, Party: finding.Server, Spec: "RFC 9068 §4",
		Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
			return &problem{summary: title + " " + x.Probe, expected: "a result", got: x.Outcome(), fix: fix}
		},
	})
}

// LabRefusedServer is for a refusal of authlab's good token, after authlab had refused the request in Probe.
var LabRefusedServer = asked(Rule{
	Code: FreshTokenRefused, Title: "The server cannot check tokens, because its own request to the issuer fails.", Party: finding.Server, Spec: "RFC 8414 §2",
	Check: func(x *traffic.Exchange, _ *traffic.Flow) *problem {
		return &problem{
			summary: "The server cannot check tokens, because its own request to the issuer fails. authlab's trace has " + x.Probe, expected: "a result", got: x.Outcome(),
			fix: "Have the server take its URLs from the issuer's metadata, where jwks_uri is " + x.Issuer.JWKSURI + ".",
		}
	},
})

// The answers to a bound token whose DPoP proof has one defect. Only a bad signature lets in someone who never had a proof.
var (
	ProofSignature = asked(servedAlthough(finding.DPoPSignatureInvalid, "a DPoP proof with a bad signature", "Verify the proof's signature with its own jwk."))
	ProofTokenHash = asked(asNote(servedAlthough(finding.DPoPTokenHashWrong, "a DPoP proof for another token, which it MUST refuse", "Compare ath with the token's SHA-256.")))
	ProofURL       = asked(asNote(servedAlthough(finding.DPoPURLWrong, "a DPoP proof for another URL, which it MUST refuse", "Compare htu with the URL that was called.")))
	ProofAge       = asked(asNote(servedAlthough(finding.DPoPTooOld, "a DPoP proof that is a day old, which it MUST refuse", "Accept an iat only within a few minutes of now.")))
)

func asNote(rule Rule) Rule {
	check := rule.Check
	rule.Check = func(x *traffic.Exchange, f *traffic.Flow) *problem {
		p := check(x, f)
		if p != nil {
			p.note = true
		}
		return p
	}
	return rule
}
