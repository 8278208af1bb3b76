//go:build unix

package child

import (
	"io"
	"os/exec"
	"sync"
	"syscall"
)

// The keeper reads a pipe that only authlab holds. However authlab ends, even by SIGKILL, the system closes
// the pipe, and the keeper kills its own process group.
const keeperScript = `trap '' HUP INT TERM; read -r line; kill -s KILL 0`

// group is a process group. The keeper leads it, so its ID cannot be reused by another process while we may still signal it.
type group struct {
	keeper   *exec.Cmd
	lifeline io.Closer

	mu sync.Mutex
	// id is 0 when there is no group.
	id int
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	g := &group{keeper: exec.Command("/bin/sh", "-c", keeperScript)}
	g.keeper.Env, g.keeper.SysProcAttr = []string{}, &syscall.SysProcAttr{Setpgid: true}
	var err error
	if g.lifeline, err = g.keeper.StdinPipe(); err != nil {
		return nil, err
	}
	// On a system with no shell, the program leads the group itself.
	if g.keeper.Start() == nil {
		g.id = g.keeper.Process.Pid
	}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.id}
	if err := cmd.Start(); err != nil {
		g.kill()
		return nil, err
	}
	if g.id == 0 {
		g.id = cmd.Process.Pid
	}
	return g, nil
}

func (g *group) interrupt() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.id != 0 {
		_ = syscall.Kill(-g.id, syscall.SIGTERM) // all of them may have exited
	}
}

func (g *group) kill() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.id != 0 {
		_ = syscall.Kill(-g.id, syscall.SIGKILL)
	}
	g.id = 0
	_ = g.lifeline.Close()
	_ = g.keeper.Wait()
}
