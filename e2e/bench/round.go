package main

import (
	"context"
	"fmt"
	"net/http"
	"path/filepath"
	"strconv"
	"time"

	"authlab/internal/client/mcpclient"
	"authlab/internal/lab/labapi"
)

// figures is one side's results in one round.
type figures struct {
	calls, callsNewToken, es256, rs256 speed
	start                              time.Duration
	idleMiB, peakMiB                   float64
}

type bench struct {
	dir                            string
	length                         time.Duration
	mcpPort, authPort, consolePort int
}

func (b bench) resource() string { return fmt.Sprintf("http://localhost:%d", b.mcpPort) }
func (b bench) mcpProbe() string {
	return fmt.Sprintf("http://127.0.0.1:%d/.well-known/oauth-protected-resource", b.mcpPort)
}
func (b bench) issuer() string { return fmt.Sprintf("http://127.0.0.1:%d", b.authPort) }

func (b bench) launchAuthlab(algorithm string) (*server, error) {
	return launch(b.dir, b.mcpProbe(), "bin/authlab", "--db", filepath.Join(b.dir, "authlab.db"), "--alg", algorithm,
		"--mcp-port", strconv.Itoa(b.mcpPort), "--auth-port", strconv.Itoa(b.authPort), "--console-port", strconv.Itoa(b.consolePort))
}

func (b bench) launchPeerIssuer(algorithm string) (*server, error) {
	return launch(b.dir, b.issuer()+"/jwks", "node", "e2e/bench/peer-issuer.js", strconv.Itoa(b.authPort), algorithm)
}

// measure warms a server up, which Node's compiler needs, and then times it.
func (b bench) measure(w workload) (speed, error) {
	if _, err := w.run(b.length); err != nil {
		return speed{}, err
	}
	return w.run(b.length)
}

// measureCalls times tool calls with one token, and then with a different one for each call.
func (b bench) measureCalls(newToken func() (string, error)) (same, different speed, err error) {
	// The guard remembers 64 tokens, so it has forgotten each of these long before it is sent again.
	tokens := make([]string, 1000)
	for i := range tokens {
		if tokens[i], err = newToken(); err != nil {
			return same, different, err
		}
	}
	calls, err := toolCalls(b.mcpPort, tokens[:1])
	if err != nil {
		return same, different, err
	}
	if same, err = b.measure(calls); err != nil {
		return same, different, err
	}
	calls.tokens = tokens
	different, err = calls.run(b.length)
	return same, different, err
}

func (b bench) measureES256(start func(algorithm string) (*server, error)) (speed, float64, error) {
	s, err := start("ES256")
	if err != nil {
		return speed{}, 0, err
	}
	defer s.stop()
	tokens, err := b.measure(tokenRequests(b.authPort, "ES256", b.resource()))
	if err != nil {
		return speed{}, 0, err
	}
	peak, err := memory("VmHWM", s)
	return tokens, peak, err
}

// measureRunning takes the figures of servers that have just started with RS256.
func (b bench) measureRunning(token func() (string, error), servers ...*server) (f figures, err error) {
	const settle = 2 * time.Second
	time.Sleep(settle)
	f.start = servers[0].tookToAnswer
	if f.idleMiB, err = memory("VmRSS", servers...); err != nil {
		return f, err
	}
	if f.calls, f.callsNewToken, err = b.measureCalls(token); err != nil {
		return f, err
	}
	if f.rs256, err = b.measure(tokenRequests(b.authPort, "RS256", b.resource())); err != nil {
		return f, err
	}
	f.peakMiB, err = memory("VmHWM", servers...)
	return f, err
}

func (b bench) authlabRS256() (figures, error) {
	s, err := b.launchAuthlab("RS256")
	if err != nil {
		return figures{}, err
	}
	defer s.stop()
	control := labapi.Client{URL: fmt.Sprintf("http://127.0.0.1:%d", b.consolePort)}
	return b.measureRunning(func() (string, error) { return control.Mint(context.Background(), labapi.TokenRequest{}) }, s)
}

func (b bench) peersRS256() (figures, error) {
	issuer, err := b.launchPeerIssuer("RS256")
	if err != nil {
		return figures{}, err
	}
	defer issuer.stop()
	mcp, err := launch(b.dir, b.mcpProbe(), "node", "e2e/bench/peer-mcp.js", strconv.Itoa(b.mcpPort), b.issuer())
	if err != nil {
		return figures{}, err
	}
	defer mcp.stop()
	return b.measureRunning(b.peerToken, mcp, issuer)
}

func (b bench) peerToken() (string, error) {
	request := tokenRequests(b.authPort, "RS256", b.resource())
	client := mcpclient.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	reply, err := client.Send(context.Background(), http.MethodPost, b.issuer()+request.path, request.header, request.body(0))
	if err != nil {
		return "", err
	}
	return accessToken([]byte(reply.Body)), nil
}

// round measures one side: first with the default algorithm, then with ES256.
func (b bench) round(withRS256 func() (figures, error), start func(algorithm string) (*server, error)) (figures, error) {
	f, err := withRS256()
	if err != nil {
		return f, err
	}
	var peak float64
	f.es256, peak, err = b.measureES256(start)
	f.peakMiB = max(f.peakMiB, peak)
	return f, err
}

func memory(field string, servers ...*server) (total float64, err error) {
	for _, s := range servers {
		mebibytes, err := s.mebibytes(field)
		if err != nil {
			return 0, err
		}
		total += mebibytes
	}
	return total, nil
}
