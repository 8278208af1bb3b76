package main

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing/fstest"
)

const npmSource = "tools/npm"

var (
	semver    = regexp.MustCompile(`^v?((?:(?:0|[1-9]\d*)\.){2}(?:0|[1-9]\d*)(?:-[\dA-Za-z-]+(?:\.[\dA-Za-z-]+)*)?)(?:\+.*)?$`)
	notSemver = regexp.MustCompile(`[^\dA-Za-z]+`)
)

// npmVersion gives a checkout with no version tag one that npm accepts.
func npmVersion(version string) string {
	if match := semver.FindStringSubmatch(version); match != nil {
		return match[1]
	}
	return "0.0.0-dev-" + notSemver.ReplaceAllString(version, "-")
}

// platformPackage is the manifest of the package that holds one target's program. npm installs only the one that fits.
type platformPackage struct {
	Name        string   `json:"name"`
	Version     string   `json:"version"`
	Description string   `json:"description"`
	OS          []string `json:"os"`
	CPU         []string `json:"cpu"`
	// Yarn must leave the program on disk, where it can be run.
	PreferUnplugged bool `json:"preferUnplugged"`
}

func packageFor(version, target string) platformPackage {
	system, processor, _ := strings.Cut(strings.NewReplacer("windows", "win32", "amd64", "x64", "386", "ia32").Replace(target), "/")
	return platformPackage{
		Name: "authlab-" + system + "-" + processor, Version: npmVersion(version), OS: []string{system}, CPU: []string{processor},
		Description: "The authlab program for " + system + " on " + processor, PreferUnplugged: true,
	}
}

// packForNPM writes the package authlab and one for each target, in place of those of any earlier version.
func packForNPM(version string, targets []string, out string) error {
	earlier, _ := fs.Glob(os.DirFS(out), "authlab-*.tgz") // the pattern is valid
	for _, name := range earlier {
		if err := os.Remove(filepath.Join(out, name)); err != nil {
			return err
		}
	}
	files, err := launcherFiles(version, targets)
	if err != nil {
		return err
	}
	if err := pack(out, "authlab-"+npmVersion(version), files); err != nil {
		return err
	}
	for _, target := range targets {
		manifest := packageFor(version, target)
		files, err := build(version, target)
		if err != nil {
			return err
		}
		files["package.json"] = jsonFile(manifest)
		if err := pack(out, manifest.Name+"-"+manifest.Version, files); err != nil {
			return err
		}
	}
	return nil
}

func launcherFiles(version string, targets []string) (fstest.MapFS, error) {
	files := fstest.MapFS{}
	if err := add(files, os.DirFS(npmSource), "*.js", "*.d.ts", "package.json"); err != nil {
		return nil, err
	}
	files["launcher.js"].Mode = executable
	var manifest map[string]json.RawMessage
	if err := json.Unmarshal(files["package.json"].Data, &manifest); err != nil {
		return nil, fmt.Errorf("%s/package.json: %w", npmSource, err)
	}
	platforms := map[string]string{}
	for _, target := range targets {
		platforms[packageFor(version, target).Name] = npmVersion(version)
	}
	manifest["version"], manifest["optionalDependencies"] = jsonFile(npmVersion(version)).Data, jsonFile(platforms).Data
	files["package.json"] = jsonFile(manifest)
	return files, addManual(files)
}

func jsonFile[T any](value T) *fstest.MapFile {
	text, _ := json.MarshalIndent(value, "", "  ") // it is text, and JSON that has been read
	return &fstest.MapFile{Data: append(text, '\n'), Mode: readable}
}

// pack does what npm pack does, so that making the packages takes only Go.
func pack(out, name string, files fstest.MapFS) error {
	archive, err := tarred(files, "package/")
	if err != nil {
		return err
	}
	return save(out, name+".tgz", archive)
}
