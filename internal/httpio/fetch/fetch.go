// Package fetch gets small JSON documents from URLs that a client chose,
// without letting the client use the server to reach anything private.
package fetch

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"authlab/internal/limit"
)

// Fetcher fetches and caches documents from the addresses that it allows.
type Fetcher struct {
	client *http.Client

	mu    sync.Mutex
	cache map[string]document
}

type document struct {
	body             []byte
	fetched, expires time.Time
}

// New returns a fetcher that connects only where allowed says. roots may be nil, for the system's.
func New(allowed func(netip.Addr) bool, roots *x509.CertPool) *Fetcher {
	dialer := &net.Dialer{Control: func(_, address string, _ syscall.RawConn) error { return checkAddress(address, allowed) }}
	return &Fetcher{cache: map[string]document{}, client: &http.Client{
		Timeout: limit.Fetch,
		// No proxy: it would make the connection for us, unchecked.
		Transport: &http.Transport{
			DialContext: dialer.DialContext, DisableKeepAlives: true, MaxResponseHeaderBytes: limit.Headers,
			TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return errors.New("redirects are not followed") },
	}}
}

// checkAddress runs on the very address being dialled, after DNS, so a name cannot change its answer in between.
func checkAddress(address string, allowed func(netip.Addr) bool) error {
	resolved, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	if !allowed(resolved.Addr().Unmap()) {
		return fmt.Errorf("%s is a private or special address", resolved.Addr())
	}
	return nil
}

// Get returns the document at address: from the cache, if its headers allow that and it is younger than maxAge.
func (f *Fetcher) Get(ctx context.Context, address string, maxAge time.Duration) ([]byte, error) {
	f.mu.Lock()
	cached, ok := f.cache[address]
	f.mu.Unlock()
	if ok && time.Now().Before(cached.expires) && time.Since(cached.fetched) < maxAge {
		return cached.body, nil
	}
	fetched, err := f.fetch(ctx, address)
	if err != nil {
		return nil, err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.cache) >= limit.CachedDocuments {
		clear(f.cache)
	}
	f.cache[address] = fetched
	return fetched.body, nil
}

// Forget drops a document that turned out to be invalid, so that its author's fix is seen at once.
func (f *Fetcher) Forget(address string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	delete(f.cache, address)
}

func (f *Fetcher) fetch(ctx context.Context, address string) (document, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return document{}, err
	}
	request.Header.Set("Accept", "application/json")
	response, err := f.client.Do(request)
	if err != nil {
		return document{}, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return document{}, fmt.Errorf("status %d from %s", response.StatusCode, address)
	}
	body, err := io.ReadAll(io.LimitReader(response.Body, limit.ClientDocument+1))
	if len(body) > limit.ClientDocument {
		err = fmt.Errorf("more than %d bytes from %s", limit.ClientDocument, address)
	}
	now := time.Now()
	return document{body: body, fetched: now, expires: now.Add(freshFor(response.Header, now))}, err
}
