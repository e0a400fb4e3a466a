//go:build !race

package project

import (
	"flag"
	"fmt"
	"go/token"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "add new features to api.txt")

// TestAPIOnlyGrows compares the public API with api.txt, which has a line for each
// feature. A change that breaks a program takes a line away or alters it.
func TestAPIOnlyGrows(t *testing.T) {
	const path = root + "/api.txt"
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })

	var present []string
	paths := publicPackages(t)
	compiled := newImporter(t, token.NewFileSet(), paths)
	for _, path := range paths {
		pkg, err := compiled.Import(path)
		if err != nil {
			t.Fatal(err)
		}
		for _, feature := range features(pkg) {
			present = append(present, strings.TrimPrefix(path, "github.com/respmux/")+": "+feature)
		}
	}
	slices.Sort(present)

	for _, line := range promised {
		if !slices.Contains(present, line) {
			t.Errorf("removed or changed: %s", line)
		}
	}
	unreachable := regexp.MustCompile(`\b(gnet|radix|internal/\w+)\.`)
	for _, line := range present {
		if unreachable.MatchString(line) {
			t.Errorf("exposes a dependency or an internal package: %s", line)
		}
		if !*update && !slices.Contains(promised, line) {
			t.Errorf("new, and promised for ever once `go test ./internal/e2e/project -update` records it: %s", line)
		}
	}
	if *update && !t.Failed() {
		if err := os.WriteFile(path, []byte(strings.Join(present, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

func features(pkg *types.Package) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, fmt.Sprintf(format, args...)) }
	show := func(t types.Type) string { return typeString(t, pkg) }
	for _, name := range pkg.Scope().Names() {
		if !token.IsExported(name) {
			continue
		}
		switch o := pkg.Scope().Lookup(name).(type) {
		case *types.Const:
			add("const %s %s = %s", name, show(o.Type()), o.Val())
		case *types.Var:
			add("var %s %s", name, show(o.Type()))
		case *types.Func:
			add("func %s%s", name, strings.TrimPrefix(show(o.Type()), "func"))
		case *types.TypeName:
			if s, ok := o.Type().Underlying().(*types.Struct); ok {
				add("type %s struct", show(o.Type()))
				for field := range s.Fields() {
					if field.Exported() {
						add("field %s.%s %s", name, field.Name(), show(field.Type()))
					}
				}
			} else if sealed(o.Type()) {
				add("type %s interface", show(o.Type()))
			} else {
				// An interface is one line, since a new method breaks its implementations.
				add("type %s %s", show(o.Type()), show(o.Type().Underlying()))
			}
			for method := range types.NewMethodSet(types.NewPointer(o.Type())).Methods() {
				if m := method.Obj(); m.Exported() {
					receiver := "*" + name
					if types.NewMethodSet(o.Type()).Lookup(m.Pkg(), m.Name()) != nil {
						receiver = name
					}
					add("method (%s) %s%s", receiver, m.Name(), strings.TrimPrefix(show(m.Type()), "func"))
				}
			}
		}
	}
	return lines
}

// sealed reports whether t is an interface that shows no method, and so that only
// its own package can implement or call.
func sealed(t types.Type) bool {
	i, ok := t.Underlying().(*types.Interface)
	return ok && !i.Empty() && !slices.ContainsFunc(slices.Collect(i.Methods()), (*types.Func).Exported)
}

// typeString leaves out the names of a function's parameters, which may change.
func typeString(t types.Type, from *types.Package) string {
	qualify := func(p *types.Package) string {
		if p == from {
			return ""
		}
		if strings.Contains(p.Path(), "/internal/") {
			return "internal/" + p.Name()
		}
		return p.Name()
	}
	sig, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, qualify)
	}
	list := func(tuple *types.Tuple, variadic bool) string {
		var parts []string
		for v := range tuple.Variables() {
			parts = append(parts, typeString(v.Type(), from))
		}
		if last := len(parts) - 1; variadic {
			parts[last] = "..." + strings.TrimPrefix(parts[last], "[]")
		}
		return "(" + strings.Join(parts, ", ") + ")"
	}
	text := "func"
	for p := range sig.TypeParams().TypeParams() {
		text += fmt.Sprintf("[%s %s]", p, types.TypeString(p.Constraint(), qualify))
	}
	return strings.TrimSuffix(text+list(sig.Params(), sig.Variadic())+" "+list(sig.Results(), false), " ()")
}
