// Package doctor examines an MCP server's authorization as a client would meet it.
//
// It contacts the URL that it is given and those that the server's metadata names. It follows no redirect,
// registers nothing, and calls no tool unless asked to.
package doctor

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"syscall"
	"time"

	"authlab/internal/client/stepwise"
	"authlab/internal/lab/labapi"
	"authlab/internal/lab/trace"
)

// Options says how far to go.
type Options struct {
	// Call names a tool that may be called, with Arguments as its JSON input.
	Call, Arguments string
	// ConsoleURL is the lab that mints test tokens. If empty, the issuer's metadata names it.
	ConsoleURL   string
	ConsoleToken string
	// Timeout bounds each request.
	Timeout time.Duration
}

// examination is one run. Each check leaves in it what later ones need.
type examination struct {
	*stepwise.Client
	options Options

	first *stepwise.Exchange
	// resourceReply and serverReply are set once each metadata document has been read.
	resourceReply, serverReply *stepwise.Exchange
	resourceMatches            bool

	lab labapi.Client
	// control is the status that a good token got, once one has got in.
	control int
	tools   []tool
}

// Examine runs every check. Whatever the server does is a finding in the report, never an error.
func Examine(ctx context.Context, endpoint *url.URL, options Options) Report {
	transport := &http.Transport{
		Proxy: http.ProxyFromEnvironment, MaxResponseHeaderBytes: 1 << 20,
		DialContext: (&net.Dialer{Control: func(_, address string, _ syscall.RawConn) error { return checkAddress(address) }}).DialContext,
	}
	defer transport.CloseIdleConnections()
	e := &examination{options: options, Client: &stepwise.Client{
		State: stepwise.State{MCPURL: endpoint.String()}, Transport: transport, UserAgent: trace.PatientAgent + "doctor", Timeout: options.Timeout,
	}}
	report := Report{URL: endpoint.Redacted()}
	for _, c := range checks() {
		found := c.run(e, ctx)
		result := Check{ID: c.id, Title: c.title, Status: found.status, Detail: found.detail, Rule: c.rule, mistake: cmp.Or(found.mistake, c.mistake)}
		if found.status == Warn || found.status == Fail {
			result.Fix = c.fix
		}
		if found.unrelated {
			result.mistake = 0
		}
		report.Checks = append(report.Checks, result)
	}
	report.conclude()
	return report
}

// checkAddress keeps a server's metadata from steering the doctor to a cloud machine's credentials.
func checkAddress(address string) error {
	if resolved, err := netip.ParseAddrPort(address); err != nil || resolved.Addr().Unmap().IsLinkLocalUnicast() {
		return fmt.Errorf("%s is a link-local address, which is never contacted", address)
	}
	return nil
}

// outcome is what a check found.
type outcome struct {
	status Status
	detail string
	// unrelated says that this outcome tells nothing about the check's mistake.
	unrelated bool
	// mistake, if set, is one that the outcome shows although the check is not about it.
	mistake int
}

func pass(detail string) outcome { return outcome{status: Pass, detail: detail} }
func warn(detail string) outcome { return outcome{status: Warn, detail: detail} }
func fail(detail string) outcome { return outcome{status: Fail, detail: detail} }
func skip(detail string) outcome { return outcome{status: Skipped, detail: detail} }

func (o outcome) aside() outcome {
	o.unrelated = true
	return o
}
