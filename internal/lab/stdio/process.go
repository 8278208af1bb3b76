package stdio

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"authlab/internal/finding"
	"authlab/internal/httpio"
	"authlab/internal/lab/child"
	"authlab/internal/limit"
	"authlab/internal/text/pattern"
	"authlab/internal/text/termtext"
)

// grace is how long a process has to exit after its stdin closes, and again after SIGTERM.
const grace = 500 * time.Millisecond

// process is one run of the server's command, for one user.
type process struct {
	*Config
	tenant tenant
	// hello is the params of the initialize that it is opened with.
	hello value

	// life ends with the refusal that those who wait for the process get. gone is closed when it has exited.
	life context.Context
	end  context.CancelCauseFunc
	gone chan struct{}

	// The handshake sets handshakeReply, a response to initialize or server/discover, and modern. Then it closes ready.
	ready          chan struct{}
	handshakeReply message
	modern         atomic.Bool

	// unasked is what a session's GET stream carries.
	stdin, unasked *queue
	// heard counts the messages from the process.
	heard   atomic.Int64
	pinging atomic.Bool
	// rootsWanted is a roots/list that came while no call could carry it.
	rootsWanted atomic.Pointer[message]

	mu       sync.Mutex
	calls    []*call
	lastID   int
	streams  int
	logLevel value
	notes    []finding.Finding
}

func newProcess(config *Config, tenant tenant, hello value) *process {
	p := &process{
		Config: config, tenant: tenant, hello: hello,
		gone: make(chan struct{}), ready: make(chan struct{}), stdin: newQueue(), unasked: newQueue(),
	}
	p.life, p.end = context.WithCancelCause(context.Background())
	return p
}

// run returns when the process has exited, by itself or because its life was ended.
func (p *process) run() {
	cmd := exec.Command(p.Command[0], p.Command[1:]...)
	cmd.Env = append(child.Environ(p.Secrets...), "AUTHLAB_USER="+p.tenant.User)
	stdout, stderr := &lines{longest: limit.ChildLine, each: p.readLine}, &lines{longest: 8 << 10, each: p.showLine}
	cmd.Stdout, cmd.Stderr = stdout, stderr
	var running *child.Process
	stdin, err := cmd.StdinPipe()
	if err == nil {
		running, err = child.Start(cmd)
	}
	if err != nil {
		p.end(finding.ChildMissing.Refuse("a program to run", err.Error()))
		return
	}
	go p.feed(stdin)
	select {
	case <-running.Done():
	case <-p.life.Done():
		_ = stdin.Close() // MCP's way to ask a stdio server to stop
		select {
		case <-running.Done():
		case <-time.After(grace):
			running.End(grace)
		}
	}
	stdout.flush()
	stderr.flush()
	p.end(finding.ChildExited.Refuse(p.Command[0]+" to run until its stdin closes", cmd.ProcessState.String()))
}

func (p *process) feed(stdin io.Writer) {
	for {
		m, err := p.stdin.take(p.life)
		if err != nil {
			return
		}
		_, _ = stdin.Write(m.line()) // a process that does not read is found to have exited, or to hang
	}
}

func (p *process) send(m message) error {
	if !p.stdin.offer(m, limit.ChildBacklog) {
		return finding.ChildBusy.Refuse(fmt.Sprintf("at most %d bytes waiting on its stdin", limit.ChildBacklog), "more")
	}
	return nil
}

func (p *process) readLine(line []byte, whole bool) {
	if !whole {
		p.end(finding.ChildLineTooLong.Refuse(fmt.Sprintf("lines of at most %d bytes", limit.ChildLine), "a longer one"))
		return
	}
	if line = bytes.TrimSpace(httpio.TrimBOM(line)); len(line) == 0 || p.life.Err() != nil {
		return
	}
	if line[0] == '{' && httpio.JSONDepth(line) > limit.ChildDepth {
		refusal := finding.ChildReplyUnreadable.Refuse(fmt.Sprintf("JSON nested at most %d deep", limit.ChildDepth), "deeper nesting")
		if !p.failCall(line, refusal) {
			p.end(refusal) // any call may be waiting for it
		}
		return
	}
	messages, _, err := readAll(line)
	if err != nil && p.failCall(line, finding.ChildReplyUnreadable.Refuse("valid JSON", err.Error())) {
		return
	}
	if err != nil || len(messages) == 0 || slices.ContainsFunc(messages, func(m message) bool { return m.Version != "2.0" }) {
		p.note(finding.ChildOutputStray.At(finding.LevelNote, "a JSON-RPC message on each line", string(line)))
		return
	}
	for _, m := range messages {
		p.heard.Add(1)
		p.route(m)
	}
}

// responseID finds the ID of a response that is not JSON, at either end of it, where SDKs write it. The bridge's IDs are numbers.
var responseID = pattern.Lazy(`^\{\s*(?:"jsonrpc":\s*"2\.0",\s*)?"id":\s*(\d+),\s*(?:"jsonrpc":\s*"2\.0",\s*)?"(?:result|error)"|` +
	`^\{\s*(?:"jsonrpc":\s*"2\.0",\s*)?"(?:result|error)".*"id":\s*(\d+)(?:,\s*"jsonrpc":\s*"2\.0")?\s*\}$`)

// failCall ends the call that an unreadable line answers, which would otherwise wait for ever. It reports whether there is one.
func (p *process) failCall(line []byte, refusal error) bool {
	match := responseID().FindSubmatch(line)
	if match == nil {
		return false
	}
	p.heard.Add(1)
	p.routeResponse(message{ID: slices.Concat(match[1], match[2]), unreadable: refusal})
	return true
}

func (p *process) showLine(line []byte, _ bool) {
	text := termtext.Line(string(bytes.ReplaceAll(bytes.TrimSuffix(line, []byte("\r")), []byte("\t"), []byte("    "))))
	_, _ = fmt.Fprintf(p.Stderr, "[%s] %s\n", termtext.Line(cmp.Or(p.tenant.User, "no user")), text)
}

// note keeps a finding for the trace, which shows it on the user's current or next request.
func (p *process) note(f finding.Finding) {
	const most = 4
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.notes) < most && !slices.Contains(p.notes, f) {
		p.notes = append(p.notes, f)
	}
}

func (p *process) reportNotes(ctx context.Context) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.notes {
		finding.Report(ctx, f)
	}
	p.notes = nil
}

// lines cuts what is written to it into lines. One that is too long comes in parts, which are not whole.
type lines struct {
	longest int
	each    func(line []byte, whole bool)
	partial []byte
}

func (l *lines) Write(data []byte) (int, error) {
	for part := range bytes.Lines(data) {
		part, whole := bytes.CutSuffix(part, []byte("\n"))
		if l.partial = append(l.partial, part...); whole || len(l.partial) > l.longest {
			l.each(l.partial, len(l.partial) <= l.longest)
			l.partial = nil
		}
	}
	return len(data), nil
}

func (l *lines) flush() {
	if len(l.partial) > 0 {
		l.each(l.partial, true)
	}
}
