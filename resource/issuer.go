package resource

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/singleflight"

	"authlab/internal/limit"
	"authlab/internal/oauth/discovery"
)

// issuer is the authorization server as the guard knows it: over HTTP only.
type issuer struct {
	configured string
	url        *url.URL
	client     *http.Client
	discovers  bool

	found     atomic.Pointer[discovery.Server]
	searching singleflight.Group
}

// name is the string that iss must equal. People add or drop a trailing slash when they type an
// issuer, so once its own metadata has spoken, that spelling is the one.
func (i *issuer) name() string {
	if found := i.found.Load(); found != nil {
		return found.Issuer
	}
	return i.configured
}

// metadata finds the issuer's metadata, once it can be reached, and keeps it.
func (i *issuer) metadata(ctx context.Context) (*discovery.Server, error) {
	if found := i.found.Load(); found != nil {
		return found, nil
	}
	search := i.searching.DoChan("", func() (any, error) { return nil, i.discover(context.WithoutCancel(ctx)) })
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case result := <-search:
		return i.found.Load(), result.Err
	}
}

func (i *issuer) discover(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, limit.Fetch)
	defer cancel()
	var problems []string
	for _, address := range discovery.ServerURLs(i.url) {
		var server discovery.Server
		body, err := i.get(ctx, address)
		switch {
		case err != nil:
			problems = append(problems, err.Error())
		case json.Unmarshal(body, &server) != nil:
			problems = append(problems, address+" is not a metadata document")
		case strings.TrimSuffix(server.Issuer, "/") != strings.TrimSuffix(i.configured, "/"):
			// RFC 8414 §3.3: metadata that names another issuer must not be used.
			return fmt.Errorf("%s names the issuer %q", address, server.Issuer)
		default:
			i.found.Store(&server)
			return nil
		}
	}
	return errors.New(strings.Join(problems, "; "))
}

// endpoint returns configured, or else the URL that pick takes from the issuer's metadata.
func (i *issuer) endpoint(ctx context.Context, configured, field string, pick func(*discovery.Server) string) (string, error) {
	if configured != "" {
		return configured, nil
	}
	server, err := i.metadata(ctx)
	if err != nil {
		return "", err
	}
	if pick(server) == "" {
		return "", fmt.Errorf("metadata with no %s", field)
	}
	return pick(server), nil
}

func (i *issuer) get(ctx context.Context, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	return i.send(request)
}

func (i *issuer) send(request *http.Request) ([]byte, error) {
	request.Header.Set("Accept", "application/json")
	response, err := i.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, limit.IssuerReply))
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("status %d from %s", response.StatusCode, request.URL)
	}
	return body, err
}
