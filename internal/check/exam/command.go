package exam

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"authlab/internal/lab/child"
	"authlab/internal/text/termtext"
)

// Command is a client that is a program.
type Command struct {
	// Words are the program and its arguments. The server's URL replaces each {url} in those, or is added to them,
	// and a free port replaces each {port}.
	Words []string
	// FreshHome gives each run a home and a working directory of its own, both empty.
	FreshHome bool
}

// Run is a [Client].
func (c Command) Run(ctx context.Context, s Session) error {
	const grace, pollEvery = 500 * time.Millisecond, 20 * time.Millisecond
	folder, err := os.MkdirTemp("", "authlab-exam-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(folder) //nolint:errcheck // a client may leave files that cannot be removed
	cmd, err := c.prepare(ctx, s, folder)
	if err != nil {
		return fmt.Errorf("cannot run the client: %w", err)
	}
	process, err := child.Start(cmd)
	if err != nil {
		return fmt.Errorf("cannot run the client: %w", err)
	}
	opened := openedURLs{file: filepath.Join(folder, openedFile)}
	defer opened.passTo(s.Open)
	for {
		select {
		case <-time.After(pollEvery):
			opened.passTo(s.Open)
		case <-process.Done():
			if err := process.Wait(); err != nil {
				_, _ = fmt.Fprintf(s.Output, "\n(%v)\n", err) // for the reader only: no verdict depends on it
			}
			return nil
		case <-ctx.Done():
			process.End(grace)
			return nil
		}
	}
}

func (c Command) prepare(ctx context.Context, s Session, folder string) (*exec.Cmd, error) {
	program, err := exec.LookPath(c.Words[0])
	if err == nil {
		program, err = filepath.Abs(program) // the working directory may change
	}
	if err != nil {
		return nil, err
	}
	args, err := c.arguments(ctx, s.URL)
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program, args...) //nolint:noctx // child ends the whole group, where a context would end one process
	cmd.Stdout, cmd.Stderr, cmd.Env = s.Output, s.Output, append(child.Environ(), s.Env...)
	if c.FreshHome {
		err = giveFreshHome(cmd, filepath.Join(folder, "home"))
	}
	if err == nil && runtime.GOOS != "windows" {
		err = giveBrowser(cmd, folder)
	}
	return cmd, err
}

func (c Command) arguments(ctx context.Context, url string) ([]string, error) {
	args, port := slices.Clone(c.Words[1:]), ""
	uses := func(placeholder string) bool {
		return slices.ContainsFunc(args, func(arg string) bool { return strings.Contains(arg, placeholder) })
	}
	if !uses("{url}") {
		args = append(args, "{url}")
	}
	if uses("{port}") {
		listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		_, port, _ = net.SplitHostPort(listener.Addr().String())
		_ = listener.Close()
	}
	for i, arg := range args {
		args[i] = strings.NewReplacer("{url}", url, "{port}", port).Replace(arg)
	}
	return args, nil
}

func giveFreshHome(cmd *exec.Cmd, home string) error {
	// Each of these would lead a client back to its user's own settings.
	cmd.Env = slices.DeleteFunc(cmd.Env, func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains([]string{"CODEX_HOME", "CLAUDE_CONFIG_DIR", "GEMINI_CLI_HOME", "MCP_REMOTE_CONFIG_DIR"}, name)
	})
	folders := map[string]string{
		"HOME": "", "PWD": "work", "XDG_CONFIG_HOME": ".config", "XDG_CACHE_HOME": ".cache",
		"XDG_DATA_HOME": ".local/share", "XDG_STATE_HOME": ".local/state", "XDG_RUNTIME_DIR": ".run",
	}
	if runtime.GOOS == "windows" {
		folders["USERPROFILE"], folders["APPDATA"], folders["LOCALAPPDATA"] = "", "AppData/Roaming", "AppData/Local"
	}
	for name, folder := range folders {
		if err := os.MkdirAll(filepath.Join(home, folder), 0o700); err != nil {
			return err
		}
		cmd.Env = append(cmd.Env, name+"="+filepath.Join(home, folder))
	}
	cmd.Dir = filepath.Join(home, folders["PWD"])
	return nil
}

// openedFile has each URL that the client has opened, with a NUL after it.
const openedFile = "opened"

// giveBrowser puts scripts in the place of the commands that open a URL. They only write it down.
func giveBrowser(cmd *exec.Cmd, folder string) error {
	bin := filepath.Join(folder, "bin")
	if err := os.Mkdir(bin, 0o700); err != nil {
		return err
	}
	script := "#!/bin/sh\nfor url; do :; done\nprintf '%s\\000' \"$url\" >> " + termtext.Shell(filepath.Join(folder, openedFile)) + "\n"
	for _, name := range []string{"xdg-open", "open"} {
		if err := os.WriteFile(filepath.Join(bin, name), []byte(script), 0o700); err != nil { //nolint:gosec // it must be executable
			return err
		}
	}
	path := bin
	if rest := os.Getenv("PATH"); rest != "" {
		path += string(os.PathListSeparator) + rest
	}
	// Some clients bring their own xdg-open, which reads BROWSER only if it knows of no desktop.
	cmd.Env = append(cmd.Env, "PATH="+path, "BROWSER="+filepath.Join(bin, "xdg-open"), "XDG_CURRENT_DESKTOP=X-Generic")
	return nil
}

type openedURLs struct {
	file string
	read int
}

// passTo calls open with each URL that is new.
func (o *openedURLs) passTo(open func(string)) {
	written, _ := os.ReadFile(o.file) // there is none until the first URL
	urls := strings.Split(string(written), "\x00")
	for ; o.read < len(urls)-1; o.read++ {
		open(urls[o.read])
	}
}
