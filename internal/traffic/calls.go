package traffic

import (
	"net/http"

	"authlab/internal/finding"
)

// Calls is what a flow has shown of the MCP server's answers.
type Calls struct {
	// Unsent is the reply that gave a token, until the client presents a new one.
	Unsent *Exchange
	// Open says that some requests are served with no token, and InSession that the server has given out a session ID.
	Open, InSession bool
	// StaleMethod is the method for which StaleToken was refused as too old, until that method succeeds.
	StaleMethod, StaleToken string

	token *Token
}

// RefusesCaller reports whether the MCP server refused a request for its token, or for having none.
func (x *Exchange) RefusesCaller() bool {
	return x.IsMCP() && (x.Unauthorized() || x.Status == http.StatusForbidden && x.AccessToken() != "")
}

// AcceptsToken reports whether the MCP server served a request that had a token.
func (x *Exchange) AcceptsToken() bool {
	return x.Step == StepCall && x.Succeeded() && x.AccessToken() != "" && !x.Unauthorized() &&
		(x.Method != http.MethodPost || !x.IsPage()) && (x.Token == nil || x.Token.Worked || x.RefusesInBody() == "")
}

// ChecksToken reports whether the server must have looked at the token of a request that it served.
func (f *Flow) ChecksToken(x *Exchange) bool { return !f.Open || x.CallsTool() }

func (f *Flow) learnCall(x *Exchange) {
	if text := x.AccessToken(); text != "" {
		if f.token == nil || f.token.Text != text {
			f.learnToken(text)
		}
		x.Token = f.token
	}
	if x.Status != http.StatusNotFound {
		f.Site.addEndpoint(x.Place(), StepCall)
	}
	f.InSession = f.InSession || x.Header.Get(SessionHeader) != ""
	if !x.RefusesCaller() {
		return
	}
	if challenge, ok := x.Challenge(); ok {
		f.Challenge = challenge
		f.Site.addEndpoint(PlaceOf(challenge.ResourceMetadata), StepResourceMetadata)
		f.noteBypass(challenge.ResourceMetadata)
	}
}

func (f *Flow) learnToken(text string) {
	grants := f.Site.grants
	t := NewToken(text, grants.find(func(g *Grant) bool { return g.AccessToken == text }))
	if f.token, f.Unsent = t, nil; t.SeenIssued() {
		return
	}
	// Where the issuer cannot be seen, a token that follows a refusal is taken to be new.
	t.Fresh = f.refusing() && (f.Away != "" || len(f.Site.issuers) == 0)
	t.Altered = grants.find(func(g *Grant) bool { return madeFrom(text, g.AccessToken) }) != nil
	for _, name := range []string{"refresh_token", "id_token"} {
		if grants.find(func(g *Grant) bool { return g.Reply.Text(name) == text }) != nil {
			t.IssuedAs = name
		}
	}
	f.count(NewTokens)
}

func (f *Flow) advanceCall(x *Exchange) {
	switch t := x.Token; {
	case t == nil:
		if x.Succeeded() && x.Method == http.MethodPost && !x.CallsTool() && x.RefusesInBody() == "" {
			f.Open = true
		}
	case x.AcceptsToken():
		if f.StaleMethod != "" && f.StaleMethod == x.Call().Method {
			f.StaleMethod = ""
		}
		t.Passed, t.Worked = true, t.Worked || f.ChecksToken(x)
	case x.Found(finding.TokenExpired.Code) != nil || x.Found(finding.TokenRevoked.Code) != nil:
		f.StaleMethod, f.StaleToken = finding.Clip(x.Call().Method), t.Text
	}
}
