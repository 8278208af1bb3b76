//go:build e2e

// Package e2e tests the built binary and the ways to install it. "make e2e" builds it first.
package e2e

import (
	"bytes"
	"os/exec"
	"testing"
)

// run returns a command's stdout, and fails the test unless it exits with code.
func run(t *testing.T, code int, dir string, words ...string) string {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), words[0], words[1:]...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		t.Fatalf("%q: %v, want exit code %d\n%s%s", words, err, code, &stdout, &stderr)
	}
	return stdout.String()
}
