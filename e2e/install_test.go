//go:build e2e

package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
)

// clone returns a fresh clone of what is committed, with a tag that no other checkout has.
func clone(t *testing.T, tag string) string {
	root, err := filepath.Abs("..")
	lt.Must(t, err)
	dir := filepath.Join(t.TempDir(), "my clone")
	run(t, 0, "", "git", "clone", "--quiet", "--no-tags", "file://"+root, dir)
	run(t, 0, dir, "git", "tag", tag)
	return dir
}

// runMake keeps out the version that the make above this test has exported.
func runMake(t *testing.T, dir string, words ...string) {
	run(t, 0, dir, append([]string{"env", "-u", "VERSION", "-u", "MAKEFLAGS", "make"}, words...)...)
}

func checkInstalled(t *testing.T, program, version string) {
	elsewhere := t.TempDir()
	lt.Equal(t, run(t, 0, elsewhere, program, "version"), fmt.Sprintf("authlab %s (%s, %s/%s)\n", version, runtime.Version(), runtime.GOOS, runtime.GOARCH))
	lt.Contains(t, run(t, 0, elsewhere, program, "demo"), "Found 3 gifts", "All 14 steps went as they should")
}

func TestMakeInstallFromAClone(t *testing.T) {
	dir, bin := clone(t, "v9.8.7"), t.TempDir()
	runMake(t, dir, "install", "GOBIN="+bin)
	lt.Must(t, os.RemoveAll(dir))
	checkInstalled(t, filepath.Join(bin, "authlab"), "v9.8.7")
}

// Only this machine's archive is built: the other five would take minutes, and could not be run.
func TestTheArchiveRunsOutsideTheCheckout(t *testing.T) {
	dir, unpacked := clone(t, "v7.8.9"), t.TempDir()
	runMake(t, dir, "dist", "ARGS=-targets "+runtime.GOOS+"/"+runtime.GOARCH)
	name := strings.Join([]string{"authlab", "v7.8.9", runtime.GOOS, runtime.GOARCH}, "_") + ".tar.gz"
	archive, err := os.ReadFile(filepath.Join(dir, "dist", name))
	lt.Must(t, err)
	checksums, err := os.ReadFile(filepath.Join(dir, "dist", "checksums.txt"))
	lt.Must(t, err)
	lt.Equal(t, string(checksums), fmt.Sprintf("%x  %s\n", sha256.Sum256(archive), name))

	lt.Contains(t, run(t, 0, unpacked, "tar", "-xvzf", filepath.Join(dir, "dist", name)), "README.md", "docs/reference.md")
	lt.Must(t, os.RemoveAll(dir))
	checkInstalled(t, filepath.Join(unpacked, "authlab"), "v7.8.9")
}
