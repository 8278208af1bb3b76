package watch

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"authlab/internal/check/rules"
	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/trace"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/dpop"
	"authlab/internal/oauth/jwtutil"
	"authlab/internal/traffic"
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
	anonymous *traffic.Exchange
	token     presented
	// unsent is when a token was issued that has not been presented yet.
	unsent time.Time
	// open says that some requests are served with no token, and notedOpen that a tool call was.
	open, notedOpen bool
	inSession       bool
	// staleAt is the method that staleToken was refused for, until that method succeeds.
	staleAt, staleToken string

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
	// altered says that it was made from one that was seen to be issued.
	altered bool
}

// boundTo returns the DPoP key that the token is known to be bound to, or "".
func (p presented) boundTo() string {
	var confirmation dpop.Confirmation
	_ = json.Unmarshal(p.claims["cnf"], &confirmation) // most tokens have none
	return cmp.Or(confirmation.Thumbprint, p.grant.bound)
}

func tokenOf(x *traffic.Exchange) string {
	return cmp.Or(bearer.Token(x.RequestHeader), dpop.Token(x.RequestHeader))
}

func (j *judge) call(x trace.Seen) {
	token := tokenOf(x.Exchange)
	if token != "" && token != j.token.text {
		j.present(token)
	}
	// The way of nearly every call, so it does no parsing.
	if x.Status/100 == 2 && token != "" && j.token.worked && j.refusals == 0 && j.staleAt == "" && !strings.Contains(x.Body, "mcp/www_authenticate") {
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
		if x.Method == http.MethodPost {
			j.report(rules.PostRedirected("MCP endpoint", finding.Server, reply))
		}
	case !j.token.worked && j.report(rules.RefusalAsSuccess(reply)):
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
	j.token, j.unsent = presented{text: token, grant: cmp.Or(g, &grant{}), fresh: g != nil || j.refusals > 0 && (j.away != "" || len(j.site.issuers) == 0)}, time.Time{}
	if decoded := jwtutil.Peek(token); decoded != nil {
		j.token.claims = decoded.Claims
	}
	j.token.expiry = cmp.Or(rules.Expiry(j.token.claims), j.token.grant.expiry)
	if g == nil {
		j.token.altered = j.site.grants.find(func(g *grant) bool { return rules.Altered(token, g.access) }) != nil
		j.soughtToken()
	}
}

// challengeInResult returns a tool result that carries a challenge, as ChatGPT wants it, as the refusal that it stands for.
func challengeInResult(x *traffic.Exchange) *traffic.Exchange {
	result, _ := x.Tool()
	var challenges []string
	if json.Unmarshal(result.Meta.Challenge, &challenges) != nil {
		challenges = append(challenges, "")
		if json.Unmarshal(result.Meta.Challenge, &challenges[0]) != nil {
			return x
		}
	}
	refusal := x.Clone()
	refusal.Status, refusal.Header = http.StatusUnauthorized, http.Header{"Www-Authenticate": challenges}
	return refusal
}

func methodOf(x *traffic.Exchange) string {
	return (&traffic.Exchange{Body: x.RequestBody}).Object().Text("method")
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
	if methodOf(x.Exchange) == j.staleAt {
		j.staleAt = ""
	}
	if j.open && methodOf(x.Exchange) != "tools/call" {
		return // the server may not have looked at the token
	}
	j.report(rules.Forged(j.token.text, j.token.altered, true), rules.ProofIgnored(x.Exchange, j.token.boundTo()))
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

// failure judges an error that is no refusal. A server need not offer a stream or take a DELETE.
func (j *judge) failure(x *traffic.Exchange, token string) {
	method := methodOf(x)
	opening := x.RequestHeader.Get("Mcp-Session-Id") == "" && method != "server/discover" && !strings.HasSuffix(j.called, "/sse") && x.RPC().Error == nil
	switch broken := rules.Endpoint("MCP endpoint", finding.Server, x); {
	case x.Status >= http.StatusInternalServerError:
		j.report(broken)
	case x.Method != http.MethodPost:
	case opening && broken != nil:
		j.report(broken)
	case opening && token != "" && !j.token.worked && method == "initialize" && !strings.Contains(strings.ToLower(x.Body), "version"):
		j.report(cmp.Or(rules.TokenMistaken(token, j.lastIssued()), rules.FreshToken(rules.Refused{Token: token, Reply: x})))
	default:
		j.report(rules.CallFailed(x, method, j.inSession))
	}
}
