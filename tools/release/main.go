// Command release builds the release archives with their checksums, or the npm packages.
// "make dist" and "make npm" run it from the repository's root.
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
	"testing/fstest"
)

const allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

// A version goes into file names and a linker flag.
var fitVersion = regexp.MustCompile(`^[\w][\w.+-]*$`)

func main() {
	version := flag.String("version", "", "what \"authlab version\" is to say")
	targets := flag.String("targets", allTargets, "the systems to build for")
	out := flag.String("out", "dist", "the directory for the archives")
	npm := flag.Bool("npm", false, "build npm packages in place of the archives")
	flag.Parse()
	if err := run(cmp.Or(*version, "devel"), strings.Split(*targets, ","), *out, *npm); err != nil {
		fmt.Fprintln(os.Stderr, "dist:", err)
		os.Exit(1)
	}
}

func run(version string, targets []string, out string, npm bool) error {
	if !fitVersion.MatchString(version) {
		return fmt.Errorf("the version %q cannot be part of a file name; set VERSION", version)
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	if npm {
		return packForNPM(version, targets, out)
	}
	var checksums bytes.Buffer
	for _, target := range targets {
		name, archive, err := release(version, target)
		if err != nil {
			return err
		}
		if err := save(out, name, archive); err != nil {
			return err
		}
		fmt.Fprintf(&checksums, "%x  %s\n", sha256.Sum256(archive), name)
	}
	return save(out, "checksums.txt", checksums.Bytes())
}

// release returns one system's archive: the program, with the manual beside it.
func release(version, target string) (name string, archive []byte, err error) {
	files, err := build(version, target)
	if err != nil {
		return "", nil, err
	}
	if err := addManual(files); err != nil {
		return "", nil, err
	}
	name = "authlab_" + version + "_" + strings.ReplaceAll(target, "/", "_")
	if strings.HasPrefix(target, "windows/") {
		archive, err = zipped(files)
		return name + ".zip", archive, err
	}
	archive, err = tarred(files, "")
	return name + ".tar.gz", archive, err
}

// build returns one file, the target's program.
func build(version, target string) (fstest.MapFS, error) {
	stage, err := os.MkdirTemp("", "authlab-dist-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(stage) }()
	system, processor, _ := strings.Cut(target, "/")
	compile := exec.Command("go", "build", "-trimpath", "-ldflags", "-s -w -X authlab/internal/labconfig.stamped="+version,
		"-o", stage+string(filepath.Separator), "./cmd/authlab")
	compile.Env, compile.Stderr = append(os.Environ(), "CGO_ENABLED=0", "GOOS="+system, "GOARCH="+processor), os.Stderr
	if err := compile.Run(); err != nil {
		return nil, fmt.Errorf("%s: %w", target, err)
	}
	files := fstest.MapFS{}
	err = add(files, os.DirFS(stage), "authlab*")
	for _, program := range files {
		program.Mode = executable
	}
	return files, err
}
