package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"testing/fstest"
	"time"
)

func zipped(files fs.FS) ([]byte, error) {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	err := errors.Join(w.AddFS(files), w.Close())
	return archive.Bytes(), err
}

// tarred puts the files in folder, which is empty or ends in a slash.
func tarred(files fstest.MapFS, folder string) ([]byte, error) {
	var archive bytes.Buffer
	compressed := gzip.NewWriter(&archive)
	w := tar.NewWriter(compressed)
	for _, name := range slices.Sorted(maps.Keys(files)) {
		file := files[name]
		header := &tar.Header{Name: folder + name, Size: int64(len(file.Data)), Mode: int64(file.Mode), ModTime: time.Now().Truncate(time.Second)}
		if err := w.WriteHeader(header); err != nil {
			return nil, err
		}
		if _, err := w.Write(file.Data); err != nil {
			return nil, err
		}
	}
	err := errors.Join(w.Close(), compressed.Close())
	return archive.Bytes(), err
}

// The modes of the files in an archive, whatever the builder's umask.
const (
	readable   = 0o644
	executable = 0o755
)

// add reads into files what the patterns match in from, with all that is in any folder among them.
func add(files fstest.MapFS, from fs.FS, patterns ...string) error {
	read := func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		files[name] = &fstest.MapFile{Mode: readable, ModTime: time.Now()}
		files[name].Data, err = fs.ReadFile(from, name)
		return err
	}
	for _, pattern := range patterns {
		names, _ := fs.Glob(from, pattern) // the patterns are valid
		if len(names) == 0 {
			return fmt.Errorf("no %s; run this from the repository's root", pattern)
		}
		for _, name := range names {
			if err := fs.WalkDir(from, name, read); err != nil {
				return err
			}
		}
	}
	return nil
}

// linkToSource leads from the manual into the source, which a release does not hold.
var linkToSource = regexp.MustCompile(`\[([^\]]+)\]\((?:\.\./[^)]*|examples)/[^)]*\)`)

func addManual(files fstest.MapFS) error {
	err := add(files, os.DirFS("."), "README.md", "docs")
	for name, file := range files {
		if path.Ext(name) == ".md" {
			file.Data = linkToSource.ReplaceAll(file.Data, []byte("$1"))
		}
	}
	return err
}

func save(out, name string, content []byte) error {
	if err := os.WriteFile(filepath.Join(out, name), content, readable); err != nil {
		return err
	}
	fmt.Println(filepath.Join(out, name))
	return nil
}
