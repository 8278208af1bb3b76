package fetch

import (
	"crypto/x509"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"authlab/internal/limit"
)

// Nothing is dialled here: checkAddress is what the dialer asks first.
func TestOnlyOrdinaryInternetAddressesPass(t *testing.T) {
	for want, hosts := range map[bool]string{
		true: "8.8.8.8 100.128.0.1 172.32.0.1 [2606:4700::1] [::ffff:8.8.8.8]",
		false: "127.0.0.1 127.9.9.9 0.0.0.0 0.1.2.3 10.0.0.1 172.16.0.1 192.168.1.1 169.254.1.1 100.64.0.1 198.18.0.1 224.0.0.1 255.255.255.255 " +
			"[::] [::1] [fe80::1%eth0] [fd00::1] [ff02::1] [::ffff:10.0.0.1] [::10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] [2001::1] name.example",
	} {
		for host := range strings.FieldsSeq(hosts) {
			if err := checkAddress(host+":443", Public); (err == nil) != want {
				t.Errorf("%s: %v", host, err)
			}
		}
	}
}

func TestCacheHeadersAreHonoured(t *testing.T) {
	now := time.Now().Truncate(time.Second)
	for headers, want := range map[string]time.Duration{
		"":                                   5 * time.Minute,
		"Cache-Control: public, MAX-AGE=60":  time.Minute,
		"Cache-Control: max-age=60|Age: 50":  10 * time.Second,
		"Cache-Control: max-age=60|Age: 90":  0,
		"Cache-Control: max-age=60,no-store": 0,
		"Cache-Control: no-cache":            0,
		"Cache-Control: max-age=soon":        0,
		"Cache-Control: max-age=99999999999": Longest,
		"Expires: 0":                         0,
		"Expires: " + now.Add(time.Hour).UTC().Format(http.TimeFormat): time.Hour,
	} {
		header := http.Header{}
		for line := range strings.SplitSeq(headers, "|") {
			name, value, _ := strings.Cut(line, ": ")
			header.Add(name, value)
		}
		if got := freshFor(header, now); got != want {
			t.Errorf("%q: %s, want %s", headers, got, want)
		}
	}
}

func TestFetchingFromOurOwnServer(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/moved":
			http.Redirect(w, r, "/kept", http.StatusFound)
		case "/huge":
			_, _ = w.Write(make([]byte, limit.ClientDocument+1))
		case "/stuck":
			<-r.Context().Done()
		case "/gone":
			http.NotFound(w, r)
		case "/fresh":
			w.Header().Set("Cache-Control", "no-store")
			fallthrough
		default:
			_, _ = fmt.Fprint(w, "request ", requests.Add(1))
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	roots := x509.NewCertPool()
	roots.AddCert(server.Certificate())
	allowed := New(netip.Addr.IsLoopback, roots)

	for _, c := range []struct {
		fetcher    *Fetcher
		path, want string
	}{
		{New(Public, roots), "/kept", "private or special address"}, {New(netip.Addr.IsLoopback, nil), "/kept", "certificate"},
		{allowed, "/kept", "request 1"}, {allowed, "/kept", "request 1"}, {allowed, "/fresh", "request 2"}, {allowed, "/fresh", "request 3"},
		{allowed, "/moved", "redirects are not followed"}, {allowed, "/huge", "more than 65536"}, {allowed, "/gone", "404"}, {allowed, "/stuck", "Timeout"},
	} {
		body, err := c.fetcher.Get(t.Context(), server.URL+c.path, Longest)
		if got := fmt.Sprint(string(body), err); !strings.Contains(got, c.want) {
			t.Errorf("%s: %s, want %s", c.path, got, c.want)
		}
	}
}
