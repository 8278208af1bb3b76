// Command release builds the release archives and their checksums. "make dist" runs it from the repository's root.
package main

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

const allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

// A version goes into file names and a linker flag.
var fitVersion = regexp.MustCompile(`^[\w][\w.+-]*$`)

func main() {
	version := flag.String("version", "", "what \"authlab version\" is to say")
	targets := flag.String("targets", allTargets, "the systems to build for")
	out := flag.String("out", "dist", "the directory for the archives")
	flag.Parse()
	if err := run(cmp.Or(*version, "devel"), strings.Split(*targets, ","), *out); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(version string, targets []string, out string) error {
	if !fitVersion.MatchString(version) {
		return fmt.Errorf("the version %q cannot be part of a file name; set VERSION", version)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var checksums bytes.Buffer
	for _, target := range targets {
		name, archive, err := release(version, target)
		if err != nil {
			return fmt.Errorf("%s: %w", target, err)
		}
		if err := os.WriteFile(filepath.Join(out, name), archive, 0o644); err != nil {
			return err
		}
		fmt.Fprintf(&checksums, "%x  %s\n", sha256.Sum256(archive), name)
		fmt.Println(filepath.Join(out, name))
	}
	return os.WriteFile(filepath.Join(out, "checksums.txt"), checksums.Bytes(), 0o644)
}

// release returns one system's archive: the program, with the manual beside it.
func release(version, target string) (name string, archive []byte, err error) {
	stage, err := os.MkdirTemp("", "authlab-dist-")
	if err != nil {
		return "", nil, err
	}
	defer func() { _ = os.RemoveAll(stage) }()
	system, processor, _ := strings.Cut(target, "/")
	build := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X authlab/internal/labconfig.stamped="+version,
		"-o", stage+string(filepath.Separator), "./cmd/authlab")
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+processor), os.Stderr
	if err := build.Run(); err != nil {
		return "", nil, err
	}
	if err := addManual(stage); err != nil {
		return "", nil, err
	}
	name = fmt.Sprintf("authlab_%s_%s_%s", version, system, processor)
	if system == "windows" {
		archive, err = zipped(os.DirFS(stage))
		return name + ".zip", archive, err
	}
	archive, err = tarred(os.DirFS(stage))
	return name + ".tar.gz", archive, err
}

func addManual(stage string) error {
	readme, err := os.ReadFile("README.md")
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(stage, "README.md"), readme, 0o644); err != nil {
		return err
	}
	return os.CopyFS(filepath.Join(stage, "docs"), os.DirFS("docs"))
}
