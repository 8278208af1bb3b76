package stack_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"regexp"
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
	{"internal/limit", "examples"},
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

// People copy package resource into their own servers, which have no lab around them.
func TestTheGuardKnowsNothingOfTheLab(t *testing.T) {
	const format = `{{.ImportPath}}{{range .GoFiles}} {{.}}{{end}}`
	listing, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", format, "../resource").Output()
	lt.Must(t, err)
	unwanted := regexp.MustCompile(`^(testing|flag)$|sqlite|^authlab/internal/(dbrow|labconfig|text/pattern|text/redact)$`)
	namesFlag := regexp.MustCompile(`(^|\W)--[a-z]`)
	for line := range strings.Lines(string(listing)) {
		fields := strings.Fields(line)
		if unwanted.MatchString(fields[0]) {
			t.Errorf("resource depends on %s", fields[0])
		}
		folder, ours := strings.CutPrefix(fields[0], "authlab/")
		if !ours {
			continue
		}
		for _, name := range fields[1:] {
			file, err := parser.ParseFile(token.NewFileSet(), path.Join("..", folder, name), nil, 0)
			lt.Must(t, err)
			for node := range ast.Preorder(file) {
				if text, ok := node.(*ast.BasicLit); ok && namesFlag.MatchString(text.Value) {
					t.Errorf("%s/%s names a flag: %s", folder, name, text.Value)
				}
			}
		}
	}
}

func TestTheMapNamesEveryFolder(t *testing.T) {
	manual, err := os.ReadFile("../docs/architecture.md")
	lt.Must(t, err)
	for _, folder := range slices.Concat(layers...) {
		lt.Contains(t, string(manual), "`"+folder+"/`")
	}
}
