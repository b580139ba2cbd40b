package panics_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// guardedFolders hold the code that runs in karapaced and karapace-hub.
var guardedFolders = []string{
	"daemon", "hub", "store", "transfer", "internal/cnab", "internal/transport",
}

func TestEveryGoroutineStartsThroughThisPackage(t *testing.T) {
	positions := token.NewFileSet()
	packages := map[string][]*ast.File{}

	read := func(path string, _ fs.DirEntry, err error) error {
		dir := filepath.Dir(path)
		isProduct := strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") && !strings.HasSuffix(dir, "test")
		if err != nil || !isProduct || filepath.Base(dir) == "panics" {
			return err
		}
		file, err := parser.ParseFile(positions, path, nil, parser.SkipObjectResolution)
		packages[dir] = append(packages[dir], file)
		return err
	}
	for _, folder := range guardedFolders {
		if err := filepath.WalkDir("../../"+folder, read); err != nil {
			t.Fatal(err)
		}
	}

	for _, files := range packages {
		for _, start := range unguardedStarts(files) {
			t.Errorf("%s: a panic here would end the program; use panics.Go or a panics.Group", positions.Position(start))
		}
	}
}

func TestEachWayToStartAGoroutineIsFound(t *testing.T) {
	for statement, want := range map[string]int{
		"go work()":                                        1,
		"var group errgroup.Group":                         1,
		"group, ctx := errgroup.WithContext(ctx)":          1,
		"var workers sync.WaitGroup; workers.Go(work)":     1,
		"s.running.Go(work)":                               1,
		"time.AfterFunc(wait, work)":                       1,
		"context.AfterFunc(ctx, func() { work() })":        1,
		"panics.Go(work)":                                  0,
		"var group panics.Group; group.Go(work)":           0,
		"time.AfterFunc(wait, func() { panics.Go(work) })": 0,
		"context.AfterFunc(ctx, func() { _ = r.Close() })": 0,
	} {
		source := "package p; type server struct{ running sync.WaitGroup }; func f() { " + statement + " }"
		file, err := parser.ParseFile(token.NewFileSet(), "", source, 0)
		if err != nil {
			t.Fatal(err)
		}
		if got := len(unguardedStarts([]*ast.File{file})); got != want {
			t.Errorf("%s: found %d, want %d", statement, got, want)
		}
	}
}

// unguardedStarts returns the places where the files of one package start a goroutine by themselves.
func unguardedStarts(files []*ast.File) (starts []token.Pos) {
	waitGroups := waitGroupNames(files)

	inspect(files, func(node ast.Node) {
		found := false
		switch node := node.(type) {
		case *ast.GoStmt:
			found = true
		case *ast.SelectorExpr:
			found = lastName(node.X) == "errgroup" || node.Sel.Name == "Go" && slices.Contains(waitGroups, lastName(node.X))
		case *ast.CallExpr:
			found = lastName(node.Fun) == "AfterFunc" && !isHarmless(node.Args[1])
		}
		if found {
			starts = append(starts, node.Pos())
		}
	})
	return starts
}

// waitGroupNames returns the names of the variables and fields that are a sync.WaitGroup.
func waitGroupNames(files []*ast.File) (names []string) {
	note := func(declared []*ast.Ident, kind ast.Expr) {
		for _, name := range declared {
			if kind != nil && strings.HasSuffix(types.ExprString(kind), "sync.WaitGroup") {
				names = append(names, name.Name)
			}
		}
	}

	inspect(files, func(node ast.Node) {
		switch node := node.(type) {
		case *ast.Field:
			note(node.Names, node.Type)
		case *ast.ValueSpec:
			note(node.Names, node.Type)
		}
	})
	return names
}

// isHarmless reports a callback that only hands its work to this package, or only closes something.
func isHarmless(callback ast.Expr) bool {
	literal, ok := callback.(*ast.FuncLit)
	if !ok || len(literal.Body.List) != 1 {
		return false
	}

	var value ast.Expr
	switch statement := literal.Body.List[0].(type) {
	case *ast.ExprStmt:
		value = statement.X
	case *ast.AssignStmt:
		value = statement.Rhs[0]
	}
	call, ok := value.(*ast.CallExpr)
	return ok && (strings.HasPrefix(types.ExprString(call.Fun), "panics.") || strings.HasPrefix(lastName(call.Fun), "Close"))
}

// lastName returns c for a.b.c.
func lastName(expression ast.Expr) string {
	text := types.ExprString(expression)
	return text[strings.LastIndex(text, ".")+1:]
}

func inspect(files []*ast.File, visit func(ast.Node)) {
	for _, file := range files {
		ast.Inspect(file, func(node ast.Node) bool {
			visit(node)
			return true
		})
	}
}
