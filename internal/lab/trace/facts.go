package trace

import (
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/oauth2"

	"authlab/internal/finding"
	"authlab/internal/oauth/idjag"
	"authlab/internal/oauth/jwtutil"
)

// stage is how far a flow has come.
type stage int

const (
	stageNone stage = iota
	// stageProviderKnown is a client that begins at the identity provider.
	stageProviderKnown
	// stageOpen is a client that is served without a token, so far.
	stageOpen
	stageChallenged
	stageResourceKnown
	stageServerKnown
	stageRegistered
	stageAtPage
	stageHasCode
	// stageHasIdentity and stageHasGrant are the identity provider's two tokens.
	stageHasIdentity
	stageHasGrant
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
	// lacksScope is set when the reply asks for a step-up.
	lacksScope bool
	// lacksNonce is set when it asks for the same request again, with a DPoP nonce.
	lacksNonce bool
	grantType  string

	// inRun says that the first key is a run's, and that no other counts.
	inRun bool
	agent string
	// program is the name that the client gives in MCP's clientInfo.
	program                    string
	clientID, clientName, user string
}

const sessionHeader = "Mcp-Session-Id"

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

// readHeaders returns the facts that can be known before a request has been served.
func readHeaders(header http.Header) facts {
	run := header.Get(runHeader)
	f := facts{agent: header.Get("User-Agent"), inRun: run != ""}
	f.use("run", run)
	f.give("run", run)
	return f
}

func readFacts(e *exchange) facts {
	f := readHeaders(e.request.header)
	succeeded := e.status < http.StatusMultipleChoices
	switch e.step {
	case StepChallenge:
		f.reached = stageChallenged
		f.readTokenless(e)
	case StepResourceMetadata:
		f.reached = stageResourceKnown
	case StepServerMetadata:
		f.reached = stageServerKnown
	case StepRegister:
		f.readRegistration(e)
	case StepAuthorize, StepSignIn, StepConsent:
		f.readPage(e)
		succeeded = true
	case StepToken:
		f.readTokenRequest(e)
	case StepCall:
		f.token, f.reached = tokenIn(e.request.header), stageWorking
		switch {
		case e.status == http.StatusUnauthorized || e.status == http.StatusForbidden:
			f.reached = stageChallenged
		case f.token == "":
			f.reached = stageOpen
			f.readTokenless(e)
		default:
			succeeded = e.status < finding.ClientHungUp.Status // whatever else is amiss, the token got through
		}
		f.give("session", e.response.header.Get(sessionHeader))
	case StepUserinfo:
		f.token = tokenIn(e.request.header)
	case StepIntrospect, StepRevoke:
		f.token = e.params().Get("token")
	}
	if !succeeded && f.reached != stageChallenged {
		f.reached = stageNone
	}
	if e.server == IdentityProvider {
		f.atIdentityProvider()
	}
	return f
}

// readFindings adds what the exchange's findings say, once it has them all.
func (f *facts) readFindings(e *exchange) {
	all := e.findings.Findings()
	e.reported = len(all)
	for _, found := range all {
		// Clients try several well-known URLs, so a 404 at one does not explain why a flow stopped.
		f.failed = f.failed || found.Level == finding.LevelError && (e.status != http.StatusNotFound || e.foreign)
		switch found.Code {
		case finding.ScopeInsufficient.Code:
			f.lacksScope, f.reached = true, stageChallenged
		case finding.DPoPNonceNeeded.Code:
			f.lacksNonce, f.reached = found.Level == finding.LevelNote, stageNone
		}
	}
}

// atIdentityProvider keeps the identity provider's steps from passing for the authorization server's.
func (f *facts) atIdentityProvider() {
	f.clientID = "" // a client has another ID there
	switch {
	case f.reached == stageServerKnown:
		f.reached = stageProviderKnown
	case f.reached == stageHasToken && f.grantType != idjag.GrantExchange:
		f.reached = stageHasIdentity
	}
}

// readTokenless looks for what tells a client from others before it has a token.
func (f *facts) readTokenless(e *exchange) {
	type info struct{ Name string }
	var call struct {
		Params struct {
			Info info `json:"clientInfo"`
			Meta struct {
				Info info `json:"io.modelcontextprotocol/clientInfo"`
			} `json:"_meta"`
		}
	}
	_ = json.Unmarshal([]byte(e.request.body), &call) // any other body names nobody
	f.program = cmp.Or(call.Params.Info.Name, call.Params.Meta.Info.Name)
	f.use("session", e.request.header.Get(sessionHeader))
}

func (f *facts) readRegistration(e *exchange) {
	registered := e.members()
	f.reached, f.clientID, f.clientName = stageRegistered, registered.Text("client_id"), registered.Text("client_name")
	f.give("registered", f.clientID)
}

func (f *facts) readPage(e *exchange) {
	params, answer := e.params(), e.answer()
	if e.step == StepAuthorize {
		f.clientID = params.Get("client_id")
		f.use("registered", f.clientID)
	}
	f.use("request", params.Get("request"))
	if match := pendingRequestID.FindStringSubmatch(e.response.body); match != nil {
		f.reached = stageAtPage
		f.give("request", match[1])
	}
	if e.foreign {
		f.readStrangersPage(e, params, answer)
	}
	if code := answer.Get("code"); code != "" {
		f.reached = stageHasCode
		f.give("token", code)
	}
	f.failed = answer.Has("error")
}

func (f *facts) readStrangersPage(e *exchange, params, answer url.Values) {
	if e.step == StepAuthorize {
		f.give("state", params.Get("state"))
		f.give("challenge", params.Get("code_challenge"))
	} else {
		f.use("state", answer.Get("state"))
		for _, name := range e.page {
			f.use("page", name)
		}
	}
	for _, name := range e.leadsTo {
		f.give("page", name)
	}
	if e.status < http.StatusBadRequest || e.status == http.StatusUnauthorized {
		f.reached = stageAtPage
	}
}

func (f *facts) readTokenRequest(e *exchange) {
	params := e.params()
	f.reached, f.grantType = stageHasToken, params.Get("grant_type")
	if name, mayBeSecret := e.clientName(params); !mayBeSecret {
		f.clientID = name
	}
	f.use("token", cmp.Or(params.Get("code"), params.Get("refresh_token"), params.Get("subject_token"), params.Get("assertion")))
	if verifier := params.Get("code_verifier"); verifier != "" && e.foreign { // a page's script may have delivered the code
		f.use("challenge", oauth2.S256ChallengeFromVerifier(verifier))
	}
	f.use("registered", f.clientID)
	if f.grantType == "client_credentials" {
		f.use("client", f.clientID)
		f.give("client", f.clientID)
		if !e.foreign {
			return // authlab's token names its client
		}
	}
	if f.grantType == idjag.GrantExchange {
		f.reached = stageHasGrant
	}
	issued := e.members()
	f.give("token", issued.Text("access_token"))
	f.give("token", issued.Text("refresh_token"))
	f.give("token", issued.Text("id_token"))
	if token := jwtutil.Peek(issued.Text("access_token")); token != nil && e.server != IdentityProvider {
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
	f.clientID, f.user = cmp.Or(token.Claims.Text("client_id"), token.Claims.Text("azp"), token.Claims.Text("cid")), token.Claims.Text("sub")
	f.use("grant", token.Claims.Text("grant_id"))
	if strings.HasSuffix(f.user, f.clientID) { // a client's own token
		f.use("client", f.clientID)
	}
}
