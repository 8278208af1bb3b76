//go:build unix

package child

import (
	"bufio"
	"errors"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"
)

// stubborn ignores SIGTERM, and so does its own child.
const stubborn = `trap '' TERM; sleep 600 & echo ready; wait`

// With the argument "parent" the test binary stands for an authlab that has started a program.
func TestMain(m *testing.M) {
	if os.Args[len(os.Args)-1] != "parent" {
		os.Exit(m.Run())
	}
	cmd := exec.Command("sh", "-c", stubborn)
	cmd.Stdout = os.Stdout
	if p, err := Start(cmd); err == nil {
		_ = p.Wait()
	}
}

// watch starts cmd and waits for its first line. Its output then ends only when no process is left to hold the pipe.
func watch(t *testing.T, cmd *exec.Cmd, start func() error) (rest func() string) {
	read, write, err := os.Pipe()
	cmd.Stdout = write
	if err := errors.Join(err, start(), write.Close(), read.SetReadDeadline(time.Now().Add(time.Minute))); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = read.Close() })
	output := bufio.NewReader(read)
	if line, err := output.ReadString('\n'); line != "ready\n" {
		t.Fatalf("got %q, %v", line, err)
	}
	return func() string {
		text, err := io.ReadAll(output)
		if err != nil {
			t.Fatalf("a process is still alive: %v", err)
		}
		return string(text)
	}
}

func script(t *testing.T, text string) (p *Process, rest func() string) {
	cmd := exec.Command("sh", "-c", text)
	rest = watch(t, cmd, func() (err error) {
		p, err = Start(cmd)
		return err
	})
	return p, rest
}

func TestEndAsksFirst(t *testing.T) {
	t.Parallel()
	p, rest := script(t, `trap 'echo asked; exit' TERM; sleep 600 & echo ready; wait`)
	p.End(time.Minute)
	if got := rest(); got != "asked\n" {
		t.Fatalf("got %q", got)
	}
}

func TestEndKillsThoseThatWillNotStop(t *testing.T) {
	t.Parallel()
	p, rest := script(t, stubborn)
	p.End(0)
	p.End(0)
	rest()
}

func TestDescendantsEndWithTheProgram(t *testing.T) {
	t.Parallel()
	p, rest := script(t, `sleep 600 & echo ready; exit 3`)
	rest()
	if exit, ok := errors.AsType[*exec.ExitError](p.Wait()); !ok || exit.ExitCode() != 3 {
		t.Fatalf("got %v", p.Wait())
	}
}

func TestNothingOutlivesAParentThatIsKilled(t *testing.T) {
	t.Parallel()
	parent := exec.Command(os.Args[0], "parent")
	rest := watch(t, parent, parent.Start)
	_ = parent.Process.Kill()
	_ = parent.Wait()
	rest()
}

func TestAMissingProgramIsAnError(t *testing.T) {
	t.Parallel()
	if _, err := Start(exec.Command("./no-such-program")); !errors.Is(err, os.ErrNotExist) {
		t.Fatalf("got %v", err)
	}
}

func TestOurVariablesStayHere(t *testing.T) {
	t.Setenv("AUTHLAB_CONSOLE_TOKEN", "hush")
	t.Setenv("THEIR_SETTING", "kept")
	_, rest := script(t, `echo ready; echo "[$AUTHLAB_CONSOLE_TOKEN] [$THEIR_SETTING]"`)
	if got := strings.TrimSpace(rest()); got != "[] [kept]" {
		t.Fatalf("got %q", got)
	}
}
