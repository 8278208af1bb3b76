package rules

import (
	"fmt"
	"net/http"
	"strings"

	"authlab/internal/finding"
	"authlab/internal/text/pattern"
	"authlab/internal/traffic"
)

var (
	aboutSession = pattern.Lazy(`(?i)session|not initialized`)
	aboutVersion = pattern.Lazy(`(?i)protocol.?version`)
	aboutTokens  = pattern.Lazy(`(?i)unauthori[sz]ed|unauthenticated|(authentication|authorization) (is )?(required|failed)|(invalid|missing|expired).(access.)?token`)
)

// CallFailed explains a 4xx to a POST of an MCP method that is no refusal of its token. inSession says that the server
// has given out a session ID. What a client may yet get over is a note.
func CallFailed(reply *traffic.Exchange, method string, inSession bool) *finding.Finding {
	v := verdict{expected: "a result", got: answered(reply), fix: "Read the server's reason, and its log. Authorization is not the cause."}
	sent, handshake := reply.RequestHeader.Get("Mcp-Session-Id") != "", method == "notifications/initialized"
	lost := aboutSession.MatchString(reply.Reason()) || reply.Status == http.StatusNotFound && reply.RPC().Error == nil
	address, _, _ := strings.Cut(reply.URL, "?")
	switch {
	case method == "server/discover":
		return nil // how a client learns that the server speaks an older revision
	case strings.HasSuffix(address, "/sse") && (reply.Status == http.StatusNotFound || reply.Status == http.StatusMethodNotAllowed):
		v.summary = "The client speaks Streamable HTTP, and this seems to be an endpoint of the old SSE transport."
		v.fix = "Unless the client now falls back by itself, choose SSE in it, or give it the server's Streamable HTTP URL."
		return v.notes(finding.CallFailed, finding.Client)
	case method == "initialize" && aboutVersion.MatchString(reply.Reason()):
		v.summary, v.fix = "The server does not speak the client's revision of MCP.", "Update the client, or have the server accept that revision. Authorization is not the cause."
		return v.fails(finding.CallFailed, finding.Client)
	case lost && inSession && !sent:
		v.summary, v.fix = "The client left out its session ID.", "Send back the Mcp-Session-Id that the reply to initialize had."
		return v.fails(finding.CallFailed, finding.Client)
	case lost && sent && (handshake || reply.Status == http.StatusBadRequest && inSession):
		v.summary = "The server does not know the session that it gave out."
		v.fix = "Have each gateway forward Mcp-Session-Id, and the server's instances share their sessions; or make it stateless."
	case lost && sent:
		v.summary, v.fix = "The session has ended.", "Begin another with initialize."
		return v.notes(finding.CallFailed, finding.Client)
	case handshake:
		v.summary, v.fix = "The server refuses notifications/initialized, so the client cannot finish connecting.", "Answer a notification with 202 and no body."
	default:
		return v.notes(finding.CallFailed, finding.Server)
	}
	return v.fails(finding.CallFailed, finding.Server)
}

// RefusalAsSuccess judges a 200 whose JSON-RPC error asks for authorization.
func RefusalAsSuccess(reply *traffic.Exchange) *finding.Finding {
	if refusal := reply.RPC().Error; refusal == nil || !aboutTokens.MatchString(refusal.Message) {
		return nil
	}
	return verdict{
		summary:  "The server refuses with a JSON-RPC error in a 200, and clients get a token only on an HTTP 401.",
		expected: "401 with WWW-Authenticate", got: answered(reply), fix: "Check the token before the message reaches the MCP handler, and answer 401.",
	}.fails(finding.ChallengeMissing, finding.Server)
}

// PostRedirected judges a redirect from an endpoint that takes a POST. Only 307 and 308 keep the method and the body.
func PostRedirected(name string, party finding.Party, reply *traffic.Exchange) *finding.Finding {
	if reply.Status < http.StatusMovedPermanently || reply.Status > http.StatusSeeOther {
		return nil
	}
	return verdict{
		summary:  fmt.Sprintf("The %s answers %d, which clients follow as a GET with no body.", name, reply.Status),
		expected: "an answer from the " + name, got: answered(reply),
		fix: "Give out the URL at which it is served, with or without its last slash, and keep it from behind any sign-in page.",
	}.fails(finding.EndpointFailed, party)
}
