package main

import (
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/term"

	"authlab/internal/check/report"
)

// progress is one line that is redrawn on a terminal. Anywhere else, such as in a CI log, it is a line for each scenario.
type progress struct {
	w     io.Writer
	total int

	mu           sync.Mutex
	done, failed int
}

const clearLine = "\r\x1b[K"

func (p *progress) onTerminal() bool {
	file, ok := p.w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func (p *progress) add(c report.Check) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.done++; c.Status == report.Fail {
		p.failed++
	}
	if p.onTerminal() {
		_, _ = fmt.Fprintf(p.w, "%s%d/%d scenarios, %d failed: %s", clearLine, p.done, p.total, p.failed, c.ID)
	} else {
		_, _ = fmt.Fprintf(p.w, "%d/%d %s\n", p.done, p.total, c.ID)
	}
}

func (p *progress) clear() {
	if p.onTerminal() {
		_, _ = fmt.Fprint(p.w, clearLine)
	}
}
