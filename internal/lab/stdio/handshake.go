package stdio

import (
	"errors"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"authlab/internal/finding"
	"authlab/internal/labconfig"
)

// probeTime is how long to wait for server/discover, which some older servers leave unanswered.
const probeTime = 3 * time.Second

// open finds out whether the process speaks an older or the modern revision, and does its handshake. probe tries the modern one first.
func (p *process) open(probe bool) {
	began := time.Now()
	discover := func(patience time.Duration) bool {
		found, err := p.ask(methodDiscover, p.withOwnMeta(nil), patience)
		if err == nil && offersModern(found.Result) {
			p.handshakeReply = found
			p.modern.Store(true)
		}
		return p.modern.Load()
	}
	if !probe || !discover(min(probeTime, p.Start/2)) {
		var err error
		if p.handshakeReply, err = p.ask(methodInitialize, p.hello, p.Start-time.Since(began)); err != nil {
			if errors.Is(err, errSilence) {
				p.end(finding.ChildHung.Refuse("an answer to initialize from "+p.Command[0], "nothing for "+p.Start.String()).Because(
					"The stdio server hangs: it started, but did not answer.",
					"Check that the command serves MCP on stdin and stdout, and not on a port. If it downloads something first, run it once by hand."))
			} else if finding.ChildReplyUnreadable.Is(err) {
				p.end(err)
			}
			return
		}
		if p.handshakeReply.Error != nil {
			discover(p.Start)
		}
	}
	switch {
	case p.modern.Load() && p.tenant.hasSession():
		p.followLists()
	case !p.modern.Load() && p.handshakeReply.Error == nil:
		_ = p.send(message{Method: "notifications/initialized"}) // nothing else is waiting yet
		if p.tenant.modern && p.handshakeReply.Result.at("capabilities", "logging") != nil {
			// Each modern request names its own level, so we ask for all levels and filter them.
			_, _ = p.ask("logging/setLevel", value(`{"level":"debug"}`), min(probeTime, p.Start))
		}
	case !p.modern.Load() && !p.tenant.hasSession():
		p.end(finding.UpstreamFailed.Refuse("a result for initialize", string(p.handshakeReply.Error)).Because(
			"The stdio server refused to begin.", "See what it wrote to stderr, in authlab's terminal."))
		return
	}
	close(p.ready)
}

func offersModern(discovered value) bool {
	for _, version := range discovered.at("supportedVersions").items() {
		if version.text() >= modernVersion {
			return true
		}
	}
	return false
}

// helloFor is the initialize that stands in for a client that sends none.
func helloFor(request message, abilities value) value {
	client := request.Params.at("_meta", mcp.MetaKeyClientInfo)
	if client == nil {
		client = encode(mcp.Implementation{Name: "authlab", Version: labconfig.Version()})
	}
	return value(nil).with("capabilities", abilities).with("protocolVersion", encode(lastOlder)).with("clientInfo", client)
}

// withOwnMeta makes params modern, by putting into them what initialize would have said once.
func (p *process) withOwnMeta(params value) value {
	p.mu.Lock()
	level := p.logLevel
	p.mu.Unlock()
	return params.with("_meta", params.at("_meta").
		with(mcp.MetaKeyProtocolVersion, encode(modernVersion)).
		with(mcp.MetaKeyClientInfo, p.hello.at("clientInfo")).
		with(mcp.MetaKeyClientCapabilities, encode(p.hello.at("capabilities").members())).
		with(metaKeyLogLevel, level))
}

// serve returns the response to a request, and translates if the client and the process use different handshakes.
func (p *process) serve(to *reply, request message) (message, error) {
	switch modern := p.modern.Load(); {
	case p.tenant.modern && !modern:
		return p.serveModernClient(to, request)
	case !p.tenant.modern && modern:
		return p.serveOlderClient(to, request)
	case request.Method == methodInitialize && !modern:
		return p.handshakeReply, nil
	}
	c, err := p.begin(request, request.Params, to.streams)
	if err != nil {
		return message{}, err
	}
	response, err := p.relay(to, c, nil)
	if request.Method == methodListen && response.Result != nil {
		response.Result = response.Result.withMeta(mcp.MetaKeySubscriptionID, request.ID)
	}
	return response, err
}

const metaKeyLogLevel = mcp.MetaKeyLogLevel //nolint:staticcheck // deprecated, but clients and servers still use it
