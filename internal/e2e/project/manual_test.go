//go:build !race

package project

import (
	"cmp"
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// pages returns the text of each page by its path.
func pages(t *testing.T) map[string]string {
	t.Helper()
	paths, _ := filepath.Glob(root + "/docs/*.md")
	texts := map[string]string{}
	for _, path := range append(paths, root+"/README.md", root+"/bench/README.md", root+"/CONTRIBUTING.md", root+"/SECURITY.md") {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		texts[path] = string(text)
	}
	return texts
}

func goBlocks(page string) (blocks []string) {
	for _, match := range regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}

// fileName returns the name that a block gives itself in its first line, or "".
func fileName(block string) string {
	name, _ := strings.CutPrefix(regexp.MustCompile(`^// \S+\.go\b`).FindString(block), "// ")
	return name
}

// sections returns the text under each heading of a page, by its anchor.
func sections(page string) map[string]string {
	all, anchor := map[string]string{}, ""
	punctuation := regexp.MustCompile(`[^\w -]`)
	for line := range strings.Lines(page) {
		if heading, ok := strings.CutPrefix(strings.TrimLeft(line, "#"), " "); ok && line[0] == '#' {
			anchor = strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(heading), ""), " ", "-")
		}
		all[anchor] += line
	}
	return all
}

func TestLinksLeadSomewhere(t *testing.T) {
	for path, page := range pages(t) {
		prose := regexp.MustCompile("(?s)```.*?```|`.*?`").ReplaceAllString(page, "")
		for _, link := range regexp.MustCompile(`\]\(([^):#\s]*)(?:#([\w-]+))?[ )]`).FindAllStringSubmatch(prose, -1) {
			target := filepath.Join(filepath.Dir(path), cmp.Or(link[1], filepath.Base(path)))
			text, err := os.ReadFile(target)
			if err != nil {
				t.Errorf("%s: %v", path, err)
			} else if link[2] != "" && sections(string(text))[link[2]] == "" {
				t.Errorf("%s: %s has no heading for #%s", path, target, link[2])
			}
		}
	}
}

// declaredMethods returns all the module's methods, spelled like "Host.Post".
func declaredMethods(t *testing.T) map[string]bool {
	methods := map[string]bool{}
	eachFile(t, func(_ string, file *ast.File) {
		for _, decl := range file.Decls {
			if fn, ok := decl.(*ast.FuncDecl); ok && fn.Recv != nil {
				methods[strings.TrimPrefix(types.ExprString(fn.Recv.List[0].Type), "*")+"."+fn.Name.Name] = true
			}
		}
	})
	return methods
}

// Prose names the API as `Host.Post` or `router.Writes`.
func TestNamesInProseExist(t *testing.T) {
	api, err := os.ReadFile(root + "/api.txt")
	if err != nil {
		t.Fatal(err)
	}
	owners := map[string]string{"c": "Context", "r": "Router", "certs": "Certificates"}
	foreign := map[string]bool{"iter": true, "ring": true}
	methods := declaredMethods(t)
	for path, page := range pages(t) {
		for _, m := range regexp.MustCompile("`(\\w+)\\.([A-Z][a-z]\\w*)").FindAllStringSubmatch(page, -1) {
			if filepath.Base(path) == "architecture.md" && methods[m[1]+"."+m[2]] {
				continue // that page is about the inside
			}
			owner := cmp.Or(owners[m[1]], m[1])
			if !regexp.MustCompile(fmt.Sprintf(`\b%s(\) |\.|: \w+ )%s\b`, owner, m[2])).Match(api) && !foreign[owner] {
				t.Errorf("%s: the API has no %s.%s", path, m[1], m[2])
			}
		}
	}
}

// A block that is not a whole file may use some packages and variables, such as r
// and ctx, without declaring them.
func TestFragmentsCompile(t *testing.T) {
	imports := strings.Fields("context crypto/tls errors fmt log net/url os os/signal testing time go.uber.org/zap github.com/redis/go-redis/v9")
	imports = append(imports, publicPackages(t)...)
	fset := token.NewFileSet()
	compiled := newImporter(t, fset, imports)

	check := func(block string) (problems error) {
		if !regexp.MustCompile(`(?m)^package `).MatchString(block) {
			if !regexp.MustCompile(`^(//.*\n)*(func|type) `).MatchString(block) {
				block = "func _() error {\n" + block + "\nreturn nil }"
			}
			block = fmt.Sprintf("package p\nimport (\"%s\")\n%s\n%s", strings.Join(imports, `";"`),
				"var (r *router.Router; c *router.Context; srv *respmux.Server; ctx context.Context; visit router.Handler; ring *redis.Ring; page string)", block)
		}
		file, err := parser.ParseFile(fset, "", block, 0)
		if err != nil {
			return err
		}
		config := types.Config{Importer: compiled, Error: func(err error) {
			if !strings.Contains(err.Error(), "and not used") {
				problems = errors.Join(problems, err)
			}
		}}
		_, _ = config.Check("p", fset, []*ast.File{file}, nil) // reports through config.Error
		return problems
	}
	if check("r.NoSuchMethod()") == nil {
		t.Error("a fragment with a mistake passed")
	}
	for path, page := range pages(t) {
		for _, block := range goBlocks(page) {
			if err := check(block); err != nil && fileName(block) == "" {
				t.Errorf("%s: %v\n%s", path, err, block)
			}
		}
	}
}

// newModule makes a module on this checkout, of the blocks of a page that name their files.
func newModule(t *testing.T, name, page string) (dir string) {
	checkout, err := filepath.Abs(root)
	if err != nil {
		t.Fatal(err)
	}
	dir = t.TempDir()
	write := func(name, text string) {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), 0o644)); err != nil {
			t.Fatal(err)
		}
	}
	for name, source := range map[string]string{"go.mod": "go.mod", "go.sum": "go.sum", "visit/main.go": "examples/visit/main.go"} {
		text, err := os.ReadFile(filepath.Join(root, source))
		if err != nil {
			t.Fatal(err)
		}
		write(name, string(text))
	}
	for _, block := range goBlocks(page) {
		if name := fileName(block); name != "" {
			write(name, block)
		}
	}
	run(t, dir, "mod", "edit", "-module="+name, "-require="+module+"@v0.0.0", "-replace="+module+"="+checkout)
	return dir
}

func TestThePluginTutorialWorksInAModuleOfItsOwn(t *testing.T) {
	dir := newModule(t, "example.com/uptime", pages(t)[root+"/docs/plugins.md"])
	run(t, dir, "vet", "./serve", "./visit")
	if out := run(t, dir, "test", "-v", "."); !strings.Contains(out, "--- PASS: TestUptime") {
		t.Error(out)
	}
}
