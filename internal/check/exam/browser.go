package exam

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"authlab/internal/httpio"
	"authlab/internal/limit"
)

// browser stands in for the user's. It asks only for the lab's own URLs, and then for one callback on loopback.
type browser struct {
	// hosts are those of the lab's two servers, with their ports.
	hosts []string

	mu     sync.Mutex
	visits []visit
	busy   sync.WaitGroup
}

// visit is one URL that the client opened, and what came of it.
type visit struct {
	url string
	// callback is the host and port that the lab redirected to, and delivered says that something there got the request.
	callback  string
	delivered bool
	// status and page are the callback's answer, if one came.
	status int
	page   string
}

func newBrowser(labURLs ...string) *browser {
	b := &browser{}
	for _, address := range labURLs {
		if u, err := url.Parse(address); err == nil {
			b.hosts = append(b.hosts, u.Host)
		}
	}
	return b
}

// open returns at once, as a browser's command does. The visit goes on until ctx ends.
func (b *browser) open(ctx context.Context, address string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := len(b.visits)
	if i >= limit.ExamExchanges {
		return
	}
	b.visits = append(b.visits, visit{url: address})
	b.busy.Go(func() {
		v := b.follow(ctx, address)
		b.mu.Lock()
		defer b.mu.Unlock()
		b.visits[i] = v
	})
}

// history may be called on a nil browser, which is a person's own.
func (b *browser) history() []visit {
	if b == nil {
		return nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.visits)
}

func (b *browser) follow(ctx context.Context, address string) visit {
	const mostRedirects = 10
	v := visit{url: address}
	next, err := url.Parse(address)
	for redirects := 0; err == nil && redirects < mostRedirects; redirects++ {
		if next.Scheme != "http" || !slices.Contains(b.hosts, next.Host) {
			if redirects > 0 {
				v.deliver(ctx, next)
			}
			break
		}
		var reply *http.Response
		if reply, err = getOnLoopback(ctx, next); err == nil {
			_ = reply.Body.Close()
			next, err = reply.Location()
		}
	}
	return v
}

// deliver keeps trying while nothing listens, since a client may open the browser first and count on a person being slower.
func (v *visit) deliver(ctx context.Context, callback *url.URL) {
	const pause, longestPage = 50 * time.Millisecond, 64 << 10
	if v.callback = callback.Host; callback.Scheme != "http" || !httpio.IsLoopback(callback.Hostname()) {
		v.callback = callback.Scheme + "://" + callback.Host
		return
	}
	var sent atomic.Bool // a client may exit without answering
	traced := httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) { sent.Store(info.Err == nil) }})
	for !v.delivered && ctx.Err() == nil {
		reply, err := getOnLoopback(traced, callback)
		if v.delivered = err == nil || sent.Load(); err == nil {
			page, _ := io.ReadAll(io.LimitReader(reply.Body, longestPage)) // what did come is kept
			_ = reply.Body.Close()
			v.status, v.page = reply.StatusCode, string(page)
		} else if !v.delivered {
			time.Sleep(pause)
		}
	}
}

// getOnLoopback follows no redirect and uses no proxy.
func getOnLoopback(ctx context.Context, address *url.URL) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header = http.Header{"Accept": {"text/html,*/*"}, "User-Agent": {"Mozilla/5.0 (authlab exam)"}}
	dialer := net.Dialer{Control: func(_, resolved string, _ syscall.RawConn) error {
		if host, _, _ := net.SplitHostPort(resolved); !httpio.IsLoopback(host) {
			return errors.New(resolved + " is not on loopback")
		}
		return nil
	}}
	return (&http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}).RoundTrip(request)
}
