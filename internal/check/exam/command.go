package exam

import (
	"context"
	"fmt"
	"io"
	"os/exec"
	"slices"
	"strings"
	"time"

	"authlab/internal/lab/child"
)

// Command returns a client that is a program. The server's URL replaces each {url} in words, or is added to them.
func Command(words []string) Client {
	const placeholder, grace = "{url}", 500 * time.Millisecond
	if !slices.ContainsFunc(words, func(word string) bool { return strings.Contains(word, placeholder) }) {
		words = append(slices.Clone(words), placeholder)
	}
	return func(ctx context.Context, url string, output io.Writer) error {
		var args []string
		for _, word := range words[1:] {
			args = append(args, strings.ReplaceAll(word, placeholder, url))
		}
		cmd := exec.Command(words[0], args...) //nolint:noctx // child ends the whole group, where a context would end one process
		cmd.Stdout, cmd.Stderr = output, output
		process, err := child.Start(cmd)
		if err != nil {
			return fmt.Errorf("cannot run the client: %w", err)
		}
		select {
		case <-process.Done():
			if err := process.Wait(); err != nil {
				_, _ = fmt.Fprintf(output, "(%v)\n", err) // for the reader only: no verdict depends on it
			}
		case <-ctx.Done():
			process.End(grace)
		}
		return nil
	}
}
