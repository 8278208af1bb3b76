package labapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"authlab/internal/httpio"
)

// ErrUnreachable means that nothing answered at the console's address.
var ErrUnreachable = errors.New("no authlab answers")

// Client calls the control API at URL. ConsoleToken may be empty.
type Client struct {
	URL          string
	ConsoleToken string
}

type none struct{}

// Info describes the stack.
func (c Client) Info(ctx context.Context) (Info, error) {
	return Call[none, Info](ctx, c, http.MethodGet, "/info", nil)
}

// Mint returns an access token.
func (c Client) Mint(ctx context.Context, request TokenRequest) (string, error) {
	token, err := Call[TokenRequest, Token](ctx, c, http.MethodPost, "/tokens", &request)
	return token.AccessToken, err
}

// Events returns the recorded exchanges, oldest first.
func (c Client) Events(ctx context.Context) ([]Event, error) {
	events, err := Call[none, Events](ctx, c, http.MethodGet, "/events", nil)
	return events.Events, err
}

// SetFault turns a fault on for a number of replies, or with 0 until it is cleared.
func (c Client) SetFault(ctx context.Context, name string, times int) error {
	var body FaultSwitch
	if times != 0 {
		body.Times = &times
	}
	_, err := Call[FaultSwitch, none](ctx, c, http.MethodPut, "/faults/"+url.PathEscape(name), &body)
	return err
}

// ClearFault turns a fault off.
func (c Client) ClearFault(ctx context.Context, name string) error {
	_, err := Call[none, none](ctx, c, http.MethodDelete, "/faults/"+url.PathEscape(name), nil)
	return err
}

// ExpireTokens expires every access token issued so far.
func (c Client) ExpireTokens(ctx context.Context) error { return c.post(ctx, "/tokens/expire") }

// RotateKey starts signing with a new key.
func (c Client) RotateKey(ctx context.Context) error { return c.post(ctx, "/keys/rotate") }

// Reset returns the stack to its seeded state.
func (c Client) Reset(ctx context.Context) error { return c.post(ctx, "/reset") }

func (c Client) post(ctx context.Context, path string) error {
	_, err := Call[none, none](ctx, c, http.MethodPost, path, nil)
	return err
}

// Call makes one request. It also serves the routes whose messages are defined above this package. in may be nil.
func Call[In, Out any](ctx context.Context, c Client, method, path string, in *In) (out Out, err error) {
	var body []byte
	if in != nil {
		if body, err = json.Marshal(in); err != nil {
			return out, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, method, c.URL+"/api/v1"+path, bytes.NewReader(body))
	if err != nil {
		return out, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.ConsoleToken != "" {
		request.Header.Set("Authorization", "Bearer "+c.ConsoleToken)
	}
	client := http.Client{
		Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return out, fmt.Errorf("%w at %s: %w", ErrUnreachable, c.URL, errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }()
	reply := json.NewDecoder(io.LimitReader(response.Body, 64<<20))
	if response.StatusCode == http.StatusOK && reply.Decode(&out) == nil {
		return out, nil
	}
	var refusal httpio.ErrorBody
	if reply.Decode(&refusal) == nil && refusal.Description != "" {
		return out, &Error{Status: response.StatusCode, Description: refusal.Description}
	}
	return out, fmt.Errorf("%w at %s: something else does, with status %d", ErrUnreachable, c.URL, response.StatusCode)
}

// Error is a refusal by the control API.
type Error struct {
	Status      int
	Description string
}

func (e *Error) Error() string { return e.Description }
