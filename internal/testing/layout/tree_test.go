package layout

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
	"testing"
)

const root, module = "../../..", "github.com/witnesscast/witnesscast"

// source is a Go file of the product, for any platform. Its name starts at the root.
type source struct {
	name string
	*ast.File
}

func (s source) dir() string { return path.Dir(s.name) }

func parse(t *testing.T, name, text string) source {
	t.Helper()
	file, err := parser.ParseFile(token.NewFileSet(), name, text, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	return source{name, file}
}

func sources(t *testing.T) (all []source) {
	tree := os.DirFS(root)
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && (entry.Name() == "testdata" || name == "tools" || name != "." && name[0] == '.'):
			return fs.SkipDir
		case !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go"):
			return nil
		}
		text, err := fs.ReadFile(tree, name)
		all = append(all, parse(t, name, string(text)))
		return err
	})
	if err != nil || len(all) == 0 {
		t.Fatalf("read %d files: %v", len(all), err)
	}
	return all
}

func pathOf(spec *ast.ImportSpec) string { return strings.Trim(spec.Path.Value, "\"`") }

// ownDir gives the directory of one of this module's import paths.
func ownDir(importPath string) (dir string, own bool) {
	rest, own := strings.CutPrefix(importPath+"/", module+"/")
	return path.Clean(rest), own
}

func within(dir, ancestor string) bool { return strings.HasPrefix(dir+"/", ancestor+"/") }

func TestCodeMapNamesEveryPackageAndNoOther(t *testing.T) {
	design, err := os.ReadFile(root + "/docs/design.md")
	if err != nil {
		t.Fatal(err)
	}
	linked := map[string]bool{}
	for _, match := range regexp.MustCompile(`\]\(\.\./([^)#]*)\)`).FindAllStringSubmatch(string(design), -1) {
		linked[path.Clean(match[1])] = true
		if _, err := os.Stat(path.Join(root, match[1])); err != nil {
			t.Errorf("docs/design.md links to %s, which is not there", match[1])
		}
	}
	for _, s := range sources(t) {
		if !linked[s.dir()] {
			linked[s.dir()] = true
			t.Errorf("the code map in docs/design.md has no link to %s", s.dir())
		}
	}
}
