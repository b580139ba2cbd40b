// Package contract_test keeps the two promises of a release: what programs use
// stays, and what users stored opens.
package contract_test

import (
	"encoding/xml"
	"flag"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5/introspect"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

var record = flag.Bool("record", false, "add the present interface to testdata/released.txt")

const root = "../../../.."

// The source tree may be closed to other users.
func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, KeepRoot: true}))
}

// Lines are only ever added to released.txt. The hub has a list of its own.
func TestNothingReleasedHasDisappeared(t *testing.T) {
	present := slices.Concat(busMembers(t), commandLine(t, "karapacectl"), commandLine(t, "karapaced"), source(t))
	text, err := os.ReadFile("testdata/released.txt")
	rig.Check(t, err)
	released := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	if *record {
		all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(released, present))))
		rig.Check(t, os.WriteFile("testdata/released.txt", []byte(strings.Join(all, "\n")+"\n"), 0o644))
	}
	for _, line := range released {
		if !slices.Contains(present, line) {
			t.Errorf("gone: %s", line)
		}
	}
}

// busMembers asks a running daemon.
func busMembers(t *testing.T) (lines []string) {
	rig.Require(t, "busctl")
	m := rig.NewMachine(t)
	job := rig.JSON[struct{ Job dbusapi.JobID }](m, "gc", "--detach", "--no-notify").Job
	for _, path := range []string{string(dbusapi.Path), string(job.Path())} {
		var node introspect.Node
		rig.Check(t, xml.Unmarshal([]byte(m.Shell("busctl --user introspect --xml-interface "+dbusapi.BusName+" "+path)), &node))
		signature := func(args []introspect.Arg) (s string) {
			for _, arg := range args {
				s += " " + strings.TrimPrefix(arg.Direction+":", ":") + arg.Type
			}
			return s
		}
		for _, iface := range node.Interfaces {
			for _, method := range iface.Methods {
				lines = append(lines, "method "+iface.Name+"."+method.Name+signature(method.Args))
			}
			for _, signal := range iface.Signals {
				lines = append(lines, "signal "+iface.Name+"."+signal.Name+signature(signal.Args))
			}
			for _, property := range iface.Properties {
				lines = append(lines, "property "+iface.Name+"."+property.Name+" "+property.Type)
			}
		}
	}
	return lines
}

var (
	listedCommand = regexp.MustCompile(`(?m)^   ([a-z][a-z-]*(?:, [a-z-]+)*)  `)
	listedFlag    = regexp.MustCompile(`(?m)(?:^   |, )(--?[a-z][a-z-]*)( [A-Z])?`)
)

// commandLine reads the help of a command and all below it.
func commandLine(t *testing.T, words ...string) []string {
	help, err := exec.Command(words[0], append(slices.Clone(words[1:]), "--help")...).Output()
	rig.Check(t, err)
	prefix := "command " + strings.Join(words, " ")
	lines := []string{prefix}
	above, options, _ := strings.Cut(string(help), "OPTIONS:")
	for _, match := range listedFlag.FindAllStringSubmatch(options, -1) {
		lines = append(lines, prefix+" "+match[1])
	}
	_, commands, _ := strings.Cut(above, "COMMANDS:")
	for _, match := range listedCommand.FindAllStringSubmatch(commands, -1) {
		for name := range strings.SplitSeq(match[1], ", ") {
			if !strings.HasPrefix(match[1], "help") {
				lines = append(lines, commandLine(t, append(slices.Clone(words), name)...)...)
			}
		}
	}
	return lines
}

// source lists the exported Go API, and the JSON keys of dbusapi and of the client.
func source(t *testing.T) (lines []string) {
	rig.Check(t, filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		dir, _ := filepath.Rel(root, filepath.Dir(path))
		isClient := strings.HasPrefix(dir, "cmd/karapacectl")
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") || strings.Contains(dir, "internal") && !isClient {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, 0)
		if err != nil {
			return err
		}
		if isClient {
			ast.Inspect(file, func(node ast.Node) bool {
				if field, ok := node.(*ast.Field); ok && jsonKey(field) != "" {
					lines = append(lines, "key karapacectl "+jsonKey(field))
				}
				return true
			})
		} else if ast.FileExports(file) {
			for _, declared := range slices.Concat(declarations(file), aliasedMembers(t, file)) {
				lines = append(lines, "go "+dir+" "+declared)
			}
		}
		return nil
	}))
	return lines
}

func jsonKey(field *ast.Field) string {
	if field.Tag == nil {
		return ""
	}
	key, _, _ := strings.Cut(reflect.StructTag(strings.Trim(field.Tag.Value, "`")).Get("json"), ",")
	return key
}

// typesOf leaves the names out, which may change.
func typesOf(fields *ast.FieldList) string {
	var all []string
	if fields != nil {
		for _, field := range fields.List {
			all = append(all, slices.Repeat([]string{types.ExprString(field.Type)}, max(len(field.Names), 1))...)
		}
	}
	return strings.Join(all, ", ")
}

func declarations(file *ast.File) (lines []string) {
	members := func(owner string, fields *ast.FieldList) {
		for _, field := range fields.List {
			kind := types.ExprString(field.Type)
			if function, ok := field.Type.(*ast.FuncType); ok {
				kind = fmt.Sprintf("func(%s) (%s)", typesOf(function.Params), typesOf(function.Results))
			}
			if len(field.Names) == 0 {
				lines = append(lines, owner+" embeds "+kind)
			}
			for _, name := range field.Names {
				lines = append(lines, strings.TrimSpace(owner+"."+name.Name+" "+kind+" "+jsonKey(field)))
			}
		}
	}
	ast.Inspect(file, func(node ast.Node) bool {
		switch node := node.(type) {
		case *ast.FuncDecl:
			if receiver := typesOf(node.Recv); receiver == "" || ast.IsExported(strings.TrimPrefix(receiver, "*")) {
				lines = append(lines, fmt.Sprintf("func (%s) %s(%s) (%s)", receiver, node.Name, typesOf(node.Type.Params), typesOf(node.Type.Results)))
			}
			return false
		case *ast.ValueSpec:
			for i, name := range node.Names {
				line := name.Name
				if i < len(node.Values) {
					if text, ok := node.Values[i].(*ast.BasicLit); ok && text.Kind == token.STRING {
						line += " = " + text.Value
					}
				}
				lines = append(lines, line)
			}
			return false
		case *ast.TypeSpec:
			lines = append(lines, "type "+node.Name.Name)
			if record, ok := node.Type.(*ast.StructType); ok {
				members(node.Name.Name, record.Fields)
			} else if iface, ok := node.Type.(*ast.InterfaceType); ok {
				members(node.Name.Name, iface.Methods)
			}
			return false
		}
		return true
	})
	return lines
}
