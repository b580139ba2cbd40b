package contract_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// aliasedMembers lists the fields and methods that a file exports through aliases
// of other packages' types, as if the file had declared them itself.
func aliasedMembers(t *testing.T, file *ast.File) (lines []string) {
	ast.Inspect(file, func(node ast.Node) bool {
		alias, ok := node.(*ast.TypeSpec)
		if !ok || !alias.Assign.IsValid() {
			return true
		}
		if target, ok := alias.Type.(*ast.SelectorExpr); ok {
			dir := importedDir(file, target.X.(*ast.Ident).Name)
			lines = append(lines, membersOf(t, dir, target.Sel.Name, alias.Name.Name)...)
		}
		return false
	})
	return lines
}

func importedDir(file *ast.File, name string) string {
	for _, spec := range file.Imports {
		imported := strings.Trim(spec.Path.Value, `"`)
		if path.Base(imported) == name || spec.Name != nil && spec.Name.Name == name {
			return filepath.Join(root, strings.TrimPrefix(imported, "karapace.org/karapace"))
		}
	}
	return ""
}

func membersOf(t *testing.T, dir, name, alias string) (lines []string) {
	isMember := regexp.MustCompile(`^(func \(\*?` + name + `\)|` + name + `[. ])`)
	mention := regexp.MustCompile(`(^|[^.\w])` + name + `\b`)
	// The packages that the types have moved to name each other, where one package did not have to.
	qualifier := regexp.MustCompile(`\b(\w+)\.([A-Z])`)
	unqualified := func(match string) string {
		pkg, initial, _ := strings.Cut(match, ".")
		if sibling, _ := filepath.Glob(filepath.Join(dir, "..", pkg, "*.go")); len(sibling) > 0 {
			return initial
		}
		return match
	}

	paths, err := filepath.Glob(filepath.Join(dir, "*.go"))
	rig.Check(t, err)
	for _, source := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), source, nil, 0)
		rig.Check(t, err)
		if strings.HasSuffix(source, "_test.go") || !ast.FileExports(file) {
			continue
		}
		for _, line := range declarations(file) {
			if isMember.MatchString(line) {
				line = mention.ReplaceAllString(line, "${1}"+alias)
				lines = append(lines, qualifier.ReplaceAllStringFunc(line, unqualified))
			}
		}
	}
	return lines
}
