// Package stepwise is an MCP client that takes the authorization flow one step at a time and keeps
// every message. The demo, the console's Learn page, the lessons and the doctor are built on it.
package stepwise

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"authlab/internal/httpio"
	"authlab/internal/oauth/bearer"
	"authlab/internal/oauth/discovery"
)

const (
	largestReply   = 4 << 20
	firstEventWait = 500 * time.Millisecond
)

// State is all that the client has learnt. It is plain data, so a web page can hold it between steps.
type State struct {
	MCPURL      string             `json:"mcp_url"`
	RedirectURI string             `json:"redirect_uri"`
	Challenge   bearer.Challenge   `json:"challenge"`
	Resource    discovery.Resource `json:"resource"`
	Server      discovery.Server   `json:"server"`
	ClientID    string             `json:"client_id"`

	Verifier   string `json:"verifier"`
	OAuthState string `json:"state"`
	Code       string `json:"code"`

	AccessToken  string `json:"access_token"`
	RefreshToken string `json:"refresh_token"`
	Scope        string `json:"scope"`
}

// Client sends each step's requests through Transport. It never follows a redirect by itself.
type Client struct {
	State
	Transport http.RoundTripper
	UserAgent string
	// Timeout bounds each request. Zero means ten seconds.
	Timeout time.Duration
	// Secret is a confidential client's. It goes in the form if SecretInForm, and otherwise as Basic.
	Secret       string
	SecretInForm bool
	// Exchanges holds every request that got a reply.
	Exchanges []*Exchange

	// lastID is that of the last JSON-RPC request: MCP forbids using one twice in a session.
	lastID int
	// revision is the one that the server has been found to speak.
	revision string
}

// Exchange is one request with its reply.
type Exchange struct {
	Method        string      `json:"method"`
	URL           string      `json:"url"`
	RequestHeader http.Header `json:"request_headers"`
	RequestBody   string      `json:"request_body"`
	Status        int         `json:"status"`
	Header        http.Header `json:"headers"`
	Body          string      `json:"body"`
}

// Send makes one request. An error means that no whole reply came; any status is a reply.
func (c *Client) Send(ctx context.Context, method, address string, header http.Header, body string) (*Exchange, error) {
	timeout := c.Timeout
	if timeout == 0 {
		timeout = 10 * time.Second
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header.Clone()
	}
	request.Header.Set("User-Agent", c.UserAgent)
	exchange := &Exchange{Method: method, URL: address, RequestHeader: header, RequestBody: body}
	response, err := c.Transport.RoundTrip(request)
	if err == nil {
		defer func() { _ = response.Body.Close() }()
		exchange.Status, exchange.Header = response.StatusCode, response.Header
		exchange.Body, err = readReply(method, response, cancel)
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = fmt.Errorf("timed out after %s", timeout)
	}
	if err != nil {
		return nil, fmt.Errorf("%s %s: %w", method, address, err)
	}
	c.Exchanges = append(c.Exchanges, exchange)
	return exchange, nil
}

// readReply returns the body. An event stream may never end: of one that answers a POST it returns
// the first JSON-RPC response, and of one that a GET opened, the first event if that comes soon.
func readReply(method string, response *http.Response, hangUp func()) (string, error) {
	bounded := &io.LimitedReader{R: response.Body, N: largestReply + 1}
	var body []byte
	var err error
	switch {
	case httpio.MediaType(response.Header) != "text/event-stream":
		body, err = io.ReadAll(bounded)
	case method == http.MethodGet:
		defer time.AfterFunc(firstEventWait, hangUp).Stop()
		for lines := bufio.NewScanner(bounded); lines.Scan() && (lines.Text() != "" || !bytes.Contains(body, []byte("data:"))); {
			body = append(append(body, lines.Bytes()...), '\n')
		}
	default:
		body, err = firstResponse(bounded)
	}
	if bounded.N == 0 {
		return "", fmt.Errorf("the reply is too large: more than %d MiB", largestReply>>20)
	}
	return string(body), err
}

func firstResponse(stream io.Reader) ([]byte, error) {
	lines := bufio.NewScanner(stream)
	lines.Buffer(nil, largestReply+2)
	var data []byte
	for lines.Scan() {
		if more, ok := strings.CutPrefix(lines.Text(), "data:"); ok {
			data = append(data, more...)
		} else if lines.Text() == "" {
			if reply := (&Exchange{Body: string(data)}).RPC(); reply.Result != nil || reply.Error != nil {
				break
			}
			data = nil
		}
	}
	return data, lines.Err()
}

func (c *Client) postForm(ctx context.Context, address string, form url.Values, header http.Header) (*Exchange, error) {
	header.Set("Content-Type", "application/x-www-form-urlencoded")
	return c.Send(ctx, http.MethodPost, address, header, form.Encode())
}
