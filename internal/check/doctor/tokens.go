package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"time"

	advice "authlab/internal/rules"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"

	"authlab/internal/check/report"
	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/oauth/protected"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

// access is the good token, and what it has shown.
type access struct {
	// token is the user's, the issuer's or the lab's. welcomed is the reply that let it in, in revision.
	token    string
	welcomed *traffic.Exchange
	revision string
	// sessionOpened is the reply that gave it a session ID, if the server keeps sessions.
	sessionOpened *traffic.Exchange

	// lab is the authlab that the server trusts, and known the resource as it knows it. minted is a token of its that gets in.
	lab        Lab
	labProblem error
	known      protected.Resource
	minted     string

	// bound says that every token is bound to key, because the server requires DPoP.
	key   *dpop.Key
	bound bool
}

// ownToken returns the claims of the token that the user or the issuer gave. Those that the doctor mints show nothing.
func (e *examination) ownToken() (claims jwtutil.Object, reason outcome) {
	token := cmp.Or(e.options.Token, e.token)
	switch decoded := jwtutil.Peek(token); {
	case token == "":
		return nil, e.because("token-reply").aside()
	case decoded == nil:
		return nil, skip("the token is opaque, which is fine: only its issuer can read it").aside().from(e.issued)
	default:
		return decoded.Claims, outcome{}
	}
}

func (e *examination) tokenAudience(context.Context) outcome {
	claims, reason := e.ownToken()
	if claims == nil {
		return reason
	}
	resource := e.Resource.Resource
	if e.resourceReply == nil && !e.legacy {
		return e.because("resource-metadata")
	}
	problem := rules.Audience(claims, resource)
	if problem != nil && e.legacy {
		return notInLegacy()
	}
	return e.after(judged(problem, "aud: "+string(claims["aud"])).from(e.issued, e.resourceReply), "resource-match")
}

func (e *examination) tokenLifetime(context.Context) outcome {
	claims, reason := e.ownToken()
	if claims == nil && e.token != "" && e.issued != nil && e.issued.Object() != nil {
		promised := rules.ClaimsOf(e.token, e.issued.Object(), time.Now())
		found := judged(rules.OpaqueLifetime(promised, time.Now()), "the token is opaque, and the reply's expires_in is "+string(e.issued.Object()["expires_in"])).from(e.issued)
		if found.isProblem() {
			found.status = report.Warn
		}
		return found
	}
	if claims == nil {
		return reason
	}
	life, _ := rules.Life(claims, time.Now())
	return judged(rules.Lifetime(claims, time.Now()), "it lives "+life.String()).from(e.issued)
}

func (e *examination) explain(token string, reply *traffic.Exchange) *finding.Finding {
	refused := rules.Refused{Token: token, Reply: reply, Anonymous: e.challenged, Issuer: e.Server.Issuer, Now: time.Now()}
	if refused.GoodProof = e.bound && token != garbageToken; e.issued != nil {
		refused.TokenType = field(e.issued, "token_type")
	}
	if !e.legacy {
		refused.Resource = e.Resource.Resource
	}
	return rules.FreshToken(refused)
}

// chooseToken takes the user's or the issuer's token, or else has the lab mint one.
func (e *examination) chooseToken(ctx context.Context) (reason outcome, lacking bool) {
	e.labProblem, e.token = e.findLab(ctx), cmp.Or(e.options.Token, e.token)
	switch {
	case e.challenged == nil:
		return e.because("unauthorized"), true
	case e.options.Token != "" && e.bound:
		return untested("--login", "the server requires DPoP, and doctor does not hold the key of this token: use --login"), true
	case e.token != "":
		return outcome{}, false
	case e.lab != nil:
		var err error
		if e.token, err = e.mint(ctx, "alice", e.everyScope(), ""); err != nil {
			return skip(err.Error()), true
		}
		e.minted = e.token
		return outcome{}, false
	case e.options.Login || e.options.asService():
		return e.because("token-reply"), true
	case e.labProblem != nil:
		return untested("--login", e.labProblem.Error()+"; add --login, or give a --token"), true
	}
	return untested("--login", "this needs a good token: add --login, or give a --token"), true
}

func (e *examination) goodToken(ctx context.Context) outcome {
	if reason, lacking := e.chooseToken(ctx); lacking {
		return reason
	}
	reply, err := e.connect(ctx)
	if err != nil {
		return fail(err.Error()).aside()
	}
	if admitted(reply) {
		e.welcomed = reply
	}
	if e.minted != "" {
		if found, unknown := e.unknownToLab(); unknown {
			return found
		}
	}
	switch {
	case reply.Streams():
		return skip("the token opened a stream of the old SSE transport, in which doctor asks for no result").aside()
	case e.welcomed != nil:
		return pass(reply.Outcome() + " with a result")
	case reply.Status == http.StatusTooManyRequests:
		return limited(reply)
	case e.revision != "" && !e.lazy:
		return e.brokeOff(reply).aside()
	}
	problem := e.explain(e.token, reply)
	found := judged(problem, "")
	if e.options.Token != "" && reply.Status == http.StatusUnauthorized && problem.Code == finding.FreshTokenRefused.Code {
		// Nothing says that a token which the user pasted is fresh, or whole.
		const check = "Check that --token is the access token, whole and still valid; --login gets one that is known to be."
		if mistake := advice.MistakenToken(e.token); mistake != nil {
			return fail(mistake.Summary + " It got " + reply.Outcome()).at(finding.Client).mend(check).aside()
		}
		return fail("the given token got " + reply.Outcome()).at(finding.Client).mend(check + " If it is: " + problem.Fix).aside()
	}
	switch problem.Code {
	case finding.AudienceMismatch.Code:
		return e.after(found, "token-audience", "resource-match")
	case finding.TokenNeverExpires.Code:
		return e.after(found, "token-lifetime")
	case finding.IssuerMismatch.Code:
		return e.after(found.aside(), "issuer-match")
	case finding.ScopeInsufficient.Code:
		return e.after(e.ofGivenScope(found).aside(), "scopes")
	}
	return found.aside()
}

// brokeOff explains a session that the token opened, and whose next request was refused.
func (e *examination) brokeOff(reply *traffic.Exchange) outcome {
	var request struct{ Method string }
	_ = json.Unmarshal([]byte(reply.RequestBody), &request) // the doctor wrote it
	found := fail("the token opened a session, but " + request.Method + " then got " + reply.Outcome())
	switch {
	case reply.Refuses():
		return found.mend("Judge every request by the same check. If there are several instances, give them the same keys and settings; a token is used more than once.")
	case e.sessionOpened != nil && (reply.Status == http.StatusNotFound || aboutSession.MatchString(reply.Reason())):
		return found.mend("The session ID was sent back. Have the gateway forward Mcp-Session-Id, and keep a session on one instance or share it between them.")
	}
	return found.mend("Clients send this right after initialize, and give up if it fails. Read the server's log for this request.")
}

var aboutSession = pattern.Lazy(`(?i)session|not initiali[sz]ed`)

// connect does what a client does first with its token: it opens a session and lists the tools.
// It returns the reply that went wrong, or else the one that got past the guard.
func (e *examination) connect(ctx context.Context) (*traffic.Exchange, error) {
	if e.oldTransport {
		return e.present(ctx, e.token)
	}
	session := e.Session(e.token)
	defer session.Close(ctx)
	reply, err := session.Initialize(ctx)
	if err != nil {
		return nil, err
	}
	if reply.Result() == nil {
		return e.tryOldTransport(ctx, e.token, reply), nil
	}
	if e.revision = session.Revision; session.ID != "" {
		e.sessionOpened = reply
	}
	if session.Confirmed != nil && session.Confirmed.Status/100 != 2 {
		return session.Confirmed, nil
	}
	listed, err := e.listTools(ctx, session)
	if err != nil {
		return nil, err
	}
	// A server need not have tools, and may want more scope for them.
	challenge, _ := listed.Challenge()
	if rpc := listed.RPC().Error; listed.Result() == nil && challenge.Error != "insufficient_scope" && (rpc == nil || rpc.Code != jsonrpc.CodeMethodNotFound) {
		return listed, nil
	}
	if e.probe != nil {
		return e.probe(ctx, session)
	}
	return reply, nil
}
