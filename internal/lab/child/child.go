// Package child runs someone else's program so that it ends together with whatever it starts,
// and no later than authlab does.
package child

import (
	"errors"
	"os"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// Process is a program with its descendants. On Unix, one that leaves the process group, as a daemon does, is not followed.
type Process struct {
	cmd   *exec.Cmd
	group *group
	done  chan struct{}
	err   error
}

// Environ returns authlab's environment without what may hold its secrets: its own variables, the copy of its command line
// that npm makes, and any variable that is one of secrets, as TOKEN is in --console-token "$TOKEN".
func Environ(secrets ...string) []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, value, _ := strings.Cut(entry, "=")
		return strings.HasPrefix(strings.ToUpper(name), "AUTHLAB_") || strings.EqualFold(name, "npm_lifecycle_script") ||
			value != "" && slices.Contains(secrets, value)
	})
}

// Start starts cmd, and waits for it in the background. A nil cmd.Env means [Environ].
func Start(cmd *exec.Cmd) (*Process, error) {
	if cmd.Env == nil {
		cmd.Env = Environ()
	}
	cmd.WaitDelay = time.Second // a descendant may keep the program's output open
	group, err := startGroup(cmd)
	if err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, group: group, done: make(chan struct{})}
	go func() {
		defer close(p.done)
		if err := cmd.Wait(); !errors.Is(err, exec.ErrWaitDelay) {
			p.err = err
		}
		group.kill()
	}()
	return p, nil
}

// Done is closed once the program has exited, and what it left behind has been killed.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait returns, once the program is done, what [exec.Cmd.Wait] said of its exit.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// End asks all of the processes to stop, kills them after grace, and returns when the program is done.
// It may be called at any time, and more than once.
func (p *Process) End(grace time.Duration) {
	p.group.interrupt()
	select {
	case <-p.done:
	case <-time.After(grace):
		p.group.kill()
		_ = p.cmd.Process.Kill() // in case it has left the group
		<-p.done
	}
}
