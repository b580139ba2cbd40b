package manifest

import (
	"regexp"
	"slices"
	"strings"
)

// maxVariablesSize bounds all values together, once they are expanded.
const maxVariablesSize = 100 << 10

// defaultPath is what $PATH stands for in a base that sets none.
const defaultPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// variable is a line of [env].
type variable struct {
	name, value string
	file        string
	line        int
}

var (
	variableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`)
	reference    = regexp.MustCompile(`\$(\$|[A-Za-z_][A-Za-z0-9_]*|\{[A-Za-z_][A-Za-z0-9_]*\})`)
)

func readVariables(env table) []variable {
	var variables []variable
	for _, name := range env.keys() {
		if !variableName.MatchString(name) {
			env.fail(name, "%.80q is not the name of a variable; use letters, digits and _", name)
		}
		variables = append(variables, variable{name: name, value: env.text(name), file: env.file, line: env.line(name)})
	}
	return variables
}

// Variables returns the base's NAME=VALUE with the manifest's laid over them. $NAME in
// a value refers to the base or to a line above, and never to the machine that builds.
func (m Manifest) Variables(base []string) ([]string, error) {
	settings := slices.Clone(base)
	known := map[string]string{"PATH": defaultPath}
	for _, setting := range base {
		name, value, _ := strings.Cut(setting, "=")
		known[name] = value
	}

	room := maxVariablesSize
	for _, v := range m.variables {
		value, err := v.expand(known, room)
		if err != nil {
			return nil, err
		}
		room -= len(value)

		known[v.name] = value
		settings = slices.DeleteFunc(settings, func(setting string) bool { return strings.HasPrefix(setting, v.name+"=") })
		settings = append(settings, v.name+"="+value)
	}
	return settings, nil
}

func (v variable) expand(known map[string]string, room int) (string, error) {
	unknown, inserted := "", 0

	value := reference.ReplaceAllStringFunc(v.value, func(match string) string {
		name := strings.Trim(match[1:], "{}")
		if name == "$" {
			return "$"
		}

		// A list such as LD_LIBRARY_PATH may extend itself without having been set.
		text, found := known[name]
		if !found && name != v.name {
			unknown = name
		}
		if inserted += len(text); inserted > room {
			return ""
		}
		return text
	})

	if unknown != "" {
		return "", mistake(v.file, v.line, "neither the base nor a line above sets $%.80s; set it first, or write $$ for a dollar sign", unknown)
	}
	if max(inserted, len(value)) > room {
		return "", mistake(v.file, v.line, "the variables are over the limit of %d KiB; put long text in a file", maxVariablesSize>>10)
	}
	return value, nil
}

// Replaced names the variables that the manifest sets outright, and does not just extend.
func (m Manifest) Replaced() (names []string) {
	for _, v := range m.variables {
		isItself := func(match string) bool { return strings.Trim(match[1:], "{}") == v.name }
		if !slices.ContainsFunc(reference.FindAllString(v.value, -1), isItself) {
			names = append(names, v.name)
		}
	}
	return names
}
