package trace

import (
	"cmp"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/jwtutil"
)

// stage is how far a flow has come.
type stage int

const (
	stageNone stage = iota
	stageChallenged
	stageResourceKnown
	stageServerKnown
	stageRegistered
	stageAtPage
	stageHasCode
	stageHasToken
	stageWorking
)

// facts is what an exchange says about the flow that it belongs to.
type facts struct {
	// uses are keys that an earlier exchange of the flow may have given out; gives are keys that this one does.
	uses, gives []string
	// token is a token that the request presents.
	token string
	// reached is the stage that the reply brings the flow to, if any.
	reached stage
	failed  bool

	clientID, clientName, user string
}

var pendingRequestID = regexp.MustCompile(`name="request" value="([^"]+)"`)

// key names a value that links exchanges. The end of a code or token is enough to tell it from others.
func key(kind, value string) string {
	const enough = 40
	return kind + ":" + value[max(0, len(value)-enough):]
}

func (f *facts) use(kind, value string) {
	if value != "" {
		f.uses = append(f.uses, key(kind, value))
	}
}

func (f *facts) give(kind, value string) {
	if value != "" {
		f.gives = append(f.gives, key(kind, value))
	}
}

func readFacts(e *exchange) facts {
	f := facts{failed: slices.ContainsFunc(e.findings.Findings(), func(f finding.Finding) bool { return f.Level == finding.LevelError })}
	succeeded := e.status < http.StatusMultipleChoices
	switch e.step {
	case stepChallenge:
		f.reached = stageChallenged
	case stepResourceMetadata:
		f.reached = stageResourceKnown
	case stepServerMetadata:
		f.reached = stageServerKnown
	case stepRegister:
		f.readRegistration(e)
	case stepAuthorize, stepSignIn, stepConsent:
		f.readPage(e)
		return f
	case stepToken:
		f.readTokenRequest(e)
	case stepCall:
		f.token, f.reached = bearer.Token(e.request.header), stageWorking
		if e.status == http.StatusUnauthorized || e.status == http.StatusForbidden {
			f.reached = stageChallenged
		}
	case stepUserinfo:
		f.token = bearer.Token(e.request.header)
	case stepIntrospect, stepRevoke:
		f.token = e.params().Get("token")
	}
	if !succeeded && f.reached != stageChallenged {
		f.reached = stageNone
		// Clients try several well-known URLs, so a 404 at one does not explain why a flow stopped.
		f.failed = f.failed && e.status != http.StatusNotFound
	}
	return f
}

func (f *facts) readRegistration(e *exchange) {
	var registered jwtutil.Object
	_ = json.Unmarshal([]byte(e.response.body), &registered) // a refusal gives no client
	f.reached, f.clientID, f.clientName = stageRegistered, registered.Text("client_id"), registered.Text("client_name")
	f.give("registered", f.clientID)
}

func (f *facts) readPage(e *exchange) {
	params := e.params()
	f.clientID = params.Get("client_id")
	f.use("request", params.Get("request"))
	f.use("registered", f.clientID)
	if match := pendingRequestID.FindStringSubmatch(e.response.body); match != nil {
		f.reached = stageAtPage
		f.give("request", match[1])
	}
	if code := e.answer().Get("code"); code != "" {
		f.reached = stageHasCode
		f.give("token", code)
	}
}

func (f *facts) readTokenRequest(e *exchange) {
	params := e.params()
	basicID, _, _ := (&http.Request{Header: e.request.header}).BasicAuth()
	f.reached, f.clientID = stageHasToken, cmp.Or(params.Get("client_id"), basicID)
	f.use("token", cmp.Or(params.Get("code"), params.Get("refresh_token")))
	f.use("registered", f.clientID)
	if params.Get("grant_type") == "client_credentials" {
		f.use("client", f.clientID)
		f.give("client", f.clientID)
		return
	}
	var issued jwtutil.Object
	_ = json.Unmarshal([]byte(e.response.body), &issued) // a refusal gives no tokens
	f.give("token", issued.Text("refresh_token"))
	if token := jwtutil.Peek(issued.Text("access_token")); token != nil {
		f.user = token.Claims.Text("sub")
		f.give("grant", token.Claims.Text("grant_id"))
	}
}

// readToken links a token that has not been seen before by what it says of itself.
func (f *facts) readToken() {
	f.give("token", f.token)
	token := jwtutil.Peek(f.token)
	if token == nil {
		return
	}
	f.clientID, f.user = token.Claims.Text("client_id"), token.Claims.Text("sub")
	f.use("grant", token.Claims.Text("grant_id"))
	if strings.HasSuffix(f.user, f.clientID) { // a client's own token
		f.use("client", f.clientID)
	}
}
