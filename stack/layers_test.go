package stack_test

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	lt "authlab/internal/testkit/labtest"
)

// A folder may import only folders in later rows, so the two servers, which share a row, cannot import each other.
var layers = [][]string{
	{"e2e", "tools"},
	{"internal/testkit"},
	{"cmd"},
	{"stack"},
	{"web"},
	{"internal/teach", "internal/check"},
	{"internal/lab"},
	{"internal/rules", "internal/client"},
	{"internal/traffic"},
	{"authserver", "resource"},
	{"store"},
	{"internal/oauth"},
	{"internal/httpio"},
	{"internal/finding"},
	{"internal/text", "internal/dbrow", "internal/labconfig"},
	{"internal/limit"},
}

func layerOf(t *testing.T, name string) (folder string, row int) {
	for row, folders := range layers {
		for _, folder := range folders {
			if strings.HasPrefix(name+"/", folder+"/") {
				return folder, row
			}
		}
	}
	t.Fatalf("%s is in no layer", name)
	return "", 0
}

func TestImportsRunDownTheLayers(t *testing.T) {
	root := os.DirFS("..")
	lt.Must(t, fs.WalkDir(root, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "node_modules" || entry.Name() == ".git"):
			return fs.SkipDir
		case path.Ext(name) != ".go" || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), "../"+name, nil, parser.ImportsOnly)
		lt.Must(t, err)
		own, ownRow := layerOf(t, name)
		for _, spec := range file.Imports {
			if imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), "authlab/"); ours {
				if other, row := layerOf(t, imported); other != own && row <= ownRow {
					t.Errorf("%s imports %s, which is not below %s", name, imported, own)
				}
			}
		}
		return nil
	}))
}

func TestTheMapNamesEveryFolder(t *testing.T) {
	manual, err := os.ReadFile("../docs/architecture.md")
	lt.Must(t, err)
	for _, folder := range slices.Concat(layers...) {
		lt.Contains(t, string(manual), "`"+folder+"/`")
	}
}
