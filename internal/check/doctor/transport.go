package doctor

import (
	"context"
	"net/http"
	"strings"

	"authlab/internal/oauth/protected"
	"authlab/internal/traffic"
)

// tryOldTransport returns the answer to a GET, if a POST found nothing there and the GET finds a guard or the old transport's first event.
func (e *examination) tryOldTransport(ctx context.Context, token string, posted *traffic.Exchange) *traffic.Exchange {
	if posted.Status != http.StatusNotFound && posted.Status != http.StatusMethodNotAllowed {
		return posted
	}
	stream, err := e.Session(token).Send(ctx, http.MethodGet)
	e.oldTransport = err == nil && (stream.Status == http.StatusUnauthorized && token == "" || stream.Streams() && strings.Contains(stream.Body, "endpoint"))
	if !e.oldTransport {
		return posted
	}
	return stream
}

// openStream judges a stream of the old transport that opened with no token: the guard may be at the URL that its first event names.
func (e *examination) openStream(ctx context.Context, stream *traffic.Exchange) outcome {
	_, data, _ := strings.Cut(stream.Body, "data:")
	if messages, err := e.endpoint.Parse(strings.TrimSpace(data)); err == nil && protected.Origin(messages) == protected.Origin(e.endpoint) {
		reply, err := e.Send(ctx, http.MethodPost, messages.String(), http.Header{"Content-Type": {"application/json"}}, `{"jsonrpc":"2.0","id":0,"method":"ping"}`)
		if err == nil && reply.Status == http.StatusUnauthorized {
			return warn("a stream of the old SSE transport opens with no token, and only its messages get a 401").mend("Guard the stream too.")
		}
	}
	return fail("the server has no authorization: it opened a stream of the old SSE transport with no token").mend(addGuard)
}

func (e *examination) transport(context.Context) outcome {
	switch {
	case e.oldTransport:
		return warn("a POST finds nothing at this URL and a GET does: the server speaks the old SSE transport of 2024-11-05, so only the opening of its stream was tested").from(e.opening)
	case e.moves.moved != "" && e.challenged != nil:
		return warn("every request is redirected to " + e.moves.moved + ", which costs a round trip and stops clients that follow no redirect").
			mend("Serve MCP at " + e.MCPURL + " itself.").from(e.opening)
	case e.welcomed != nil:
		return pass("revision " + e.revision).from(e.welcomed)
	case e.lazy:
		return pass("initialize gave a result").from(e.opening)
	}
	found := e.because("good-token")
	if found.needs != "" && strings.HasSuffix(e.endpoint.Path, "/sse") {
		found.detail = "the path suggests the old SSE transport; to tell, " + found.detail
	}
	return found
}
