package watch

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"authlab/internal/check/rules"
	"authlab/internal/client/stepwise"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
)

const (
	// soon is how long a program may take to use a token that it has been given.
	soon = 10 * time.Second
	// loopMemory is the longest pause within a loop. Tries further apart are a person's.
	loopMemory = 20 * time.Second
)

// calls is what a judge remembers of the MCP server's answers.
type calls struct {
	// anonymous is its answer to a request with no token.
	anonymous *stepwise.Exchange
	token     presented
	// unsent is when a token was issued that has not been presented yet.
	unsent time.Time
	// open says that some requests are served with no token, and notedOpen that a tool call was.
	open, notedOpen bool
	inSession       bool

	// The tries since the last success: refusals, and tokens sought after one.
	refusals, grants int
	refusedAt        time.Time
	justRefused      bool
}

// presented is the token that the flow's calls carry.
type presented struct {
	text   string
	claims jwtutil.Object
	// grant is empty if the token was not seen to be issued.
	grant  *grant
	expiry time.Time
	// fresh says that the client has just got it, judged that its claims have been, and worked that the server has taken it.
	fresh, judged, worked bool
}

func tokenOf(x *stepwise.Exchange) string {
	return cmp.Or(bearer.Token(x.RequestHeader), dpop.Token(x.RequestHeader))
}

func (j *judge) call(x trace.Seen) {
	token := tokenOf(x.Exchange)
	if token != "" && token != j.token.text {
		j.present(token)
	}
	// The way of nearly every call, so it does no parsing.
	if x.Status/100 == 2 && token != "" && j.token.worked && j.refusals == 0 && !strings.Contains(x.Body, "mcp/www_authenticate") {
		j.reportIfExpired(x)
		return
	}
	if j.called == "" || x.Status == http.StatusUnauthorized {
		j.called = withoutQuery(x.URL)
	}
	if x.Status != http.StatusNotFound {
		j.site.learn(x.URL, trace.StepCall)
	}
	j.inSession = j.inSession || x.Header.Get("Mcp-Session-Id") != ""
	reply := challengeInResult(x.Exchange)
	switch {
	case reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden && token != "":
		j.refusal(reply, token)
	case token == "" && x.Method == http.MethodPost && j.report(rules.NotAChallenge(reply)):
	case reply.Status >= http.StatusBadRequest:
		j.failure(reply, token)
	case reply.Status/100 != 2:
	case token != "":
		j.success(x)
	case methodOf(reply) != "tools/call":
		j.open = j.open || x.Method == http.MethodPost
	case !j.notedOpen && reply.RPC().Error == nil:
		j.notedOpen = true
		j.report(rules.Unguarded())
	}
}

func (j *judge) present(token string) {
	g := j.site.grants.find(func(g *grant) bool { return g.access == token })
	j.token, j.unsent = presented{text: token, grant: cmp.Or(g, &grant{}), fresh: g != nil || j.refusals > 0}, time.Time{}
	if decoded := jwtutil.Peek(token); decoded != nil {
		j.token.claims = decoded.Claims
	}
	j.token.expiry = cmp.Or(rules.Expiry(j.token.claims), j.token.grant.expiry)
	if g == nil {
		j.soughtToken()
	}
}

// challengeInResult returns a tool result that carries a challenge, as ChatGPT wants it, as the refusal that it stands for.
func challengeInResult(x *stepwise.Exchange) *stepwise.Exchange {
	result, _ := x.Tool()
	var challenges []string
	if json.Unmarshal(result.Meta.Challenge, &challenges) != nil {
		challenges = append(challenges, "")
		if json.Unmarshal(result.Meta.Challenge, &challenges[0]) != nil {
			return x
		}
	}
	refusal := *x
	refusal.Status, refusal.Header = http.StatusUnauthorized, http.Header{"Www-Authenticate": challenges}
	return &refusal
}

func methodOf(x *stepwise.Exchange) string {
	return (&stepwise.Exchange{Body: x.RequestBody}).Object().Text("method")
}

func (j *judge) success(x trace.Seen) {
	if httpio.MediaType(x.Header) == "text/html" && x.Method == http.MethodPost {
		j.report(rules.FreshToken(rules.Refused{Token: j.token.text, Reply: x.Exchange}))
		return
	}
	if !j.token.judged && j.token.claims != nil && j.token.grant.access == "" {
		j.report(rules.Claims(j.token.claims, j.audience(), j.issuerID(), time.Now())...)
	}
	j.token.judged = true
	if j.open && methodOf(x.Exchange) != "tools/call" {
		return // the server may not have looked at the token
	}
	j.token.worked, j.refusals, j.grants, j.justRefused = true, 0, 0, false
	j.reportIfExpired(x)
}

// reportIfExpired looks only at tool calls, since a server may let the rest through unchecked.
func (j *judge) reportIfExpired(x trace.Seen) {
	if taken := rules.ExpiredTaken(j.token.expiry, time.Now()); taken != nil && methodOf(x.Exchange) == "tools/call" {
		j.report(taken)
	}
}

// audience returns the resource, or what stands for it if no metadata has passed.
func (j *judge) audience() string {
	if resource := j.resourceID(); resource != "" {
		return resource
	}
	return cmp.Or(j.token.grant.resource, rules.AudienceFor(j.token.claims, j.called))
}

// issuerID returns what the token's iss should be, or "" if that is not known.
func (j *judge) issuerID() string {
	metadata := j.metadata()
	if j.token.grant.issuer != "" || metadata == nil {
		return j.token.grant.issuer
	}
	for _, named := range metadata.AuthorizationServers {
		if strings.TrimSuffix(named, "/") == strings.TrimSuffix(j.token.claims.Text("iss"), "/") {
			return j.token.claims.Text("iss")
		}
	}
	return metadata.AuthorizationServers[0]
}

// failure judges an error that is no refusal. Clients probe for revisions, transports and streams, and sessions end,
// so most 4xx answers are no fault of anyone's.
func (j *judge) failure(x *stepwise.Exchange, token string) {
	opening := x.Method == http.MethodPost && x.RequestHeader.Get("Mcp-Session-Id") == "" && methodOf(x) != "server/discover" && !strings.HasSuffix(j.called, "/sse")
	switch broken := rules.Endpoint("MCP endpoint", finding.Server, x); {
	case x.Status >= http.StatusInternalServerError, broken != nil && opening && x.RPC().Error == nil:
		j.report(broken)
	case x.Status == http.StatusBadRequest && methodOf(x) == "notifications/initialized":
		j.report(rules.Handshake(x, j.inSession))
	case opening && token != "" && !j.token.worked && methodOf(x) == "initialize" && x.RPC().Error == nil:
		j.report(cmp.Or(rules.TokenMistaken(token, j.lastIssued()), rules.FreshToken(rules.Refused{Token: token, Reply: x})))
	}
}

func (j *judge) refusal(x *stepwise.Exchange, token string) {
	if nonce := rules.NonceNeeded(x); nonce != nil && x.RequestHeader.Get(dpop.Header) != "" {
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
		j.anonymous = x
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
func (j *judge) whyRefused(x *stepwise.Exchange) *finding.Finding {
	token, now := j.token, time.Now()
	if challenge, _ := x.Challenge(); challenge.Error == "insufficient_scope" && (token.expiry.IsZero() || token.expiry.After(now)) {
		scopes := token.grant.scopes
		if scopes.Granted == nil {
			scopes.Granted = rules.ScopesOf(token.claims)
		}
		return scopes.Lacks(strings.Fields(challenge.Scope))
	}
	metadata := j.metadata()
	var confirmation dpop.Confirmation
	_ = json.Unmarshal(token.claims["cnf"], &confirmation) // most tokens have none
	if mistake := cmp.Or(
		rules.TokenMistaken(token.text, j.lastIssued()),
		rules.Proof(x, cmp.Or(confirmation.Thumbprint, token.grant.bound), metadata != nil && metadata.DPoPRequired),
	); mistake != nil {
		return mistake
	}
	expired := !token.expiry.IsZero() && !token.expiry.After(now)
	// One that was past its time when it was issued is a fault of the issuer's clock.
	aged := expired && (token.worked || !token.fresh || token.grant.access != "" && token.expiry.After(token.grant.at))
	if aged || x.Status == http.StatusUnauthorized && (token.worked && x.Method == http.MethodPost || !token.fresh && token.claims == nil) {
		return rules.Stale(x, expired)
	}
	why := rules.FreshToken(rules.Refused{Token: token.text, Resource: j.audience(), Issuer: j.issuerID(), Reply: x, Anonymous: j.anonymous, Now: now})
	if token.grant.access != "" {
		return rules.BlameForAudience(why, token.grant.resource, j.resourceID(), j.called)
	}
	return why
}
