package launchers

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/notify"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

const (
	mark = "# Made by `karapacectl launcher add`."

	fromMenu = "--from-menu"

	maxIcon    = 1 << 20
	maxCommand = 4096
)

var (
	appPattern      = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.+-]{0,127}$`)
	categoryPattern = regexp.MustCompile(`^[A-Za-z0-9-]{1,64}$`)
)

// Launcher is all that its files are made from.
type Launcher struct {
	Name        store.Name           `json:"name"`
	App         string               `json:"app,omitempty"`
	Application *dbusapi.Application `json:"application,omitempty"`
	// These are paths, as bytes because JSON would lose what is not UTF-8.
	Program  []byte `json:"program"`
	DataHome []byte `json:"data_home"`
	BinDir   []byte `json:"bin_dir"`
}

func (l Launcher) kind() dbusapi.LauncherKind {
	switch {
	case l.App == "":
		return dbusapi.TerminalLauncher
	case l.Application == nil:
		return dbusapi.CommandLauncher
	}
	return dbusapi.ApplicationLauncher
}

func (l Launcher) check() error {
	invalid := func(format string, args ...any) error { return store.Errorf(store.ErrInvalid, format, args...) }
	switch {
	case strings.HasPrefix(string(l.Name), "-"):
		return invalid("a launcher would take the name %s for a flag; rename the environment first", l.Name)
	case l.App != "" && !appPattern.MatchString(l.App):
		return invalid("%.80q is not the name of an application or a command; give it without a folder", l.App)
	case !filepath.IsAbs(string(l.Program)) || !filepath.IsAbs(string(l.DataHome)) || !filepath.IsAbs(string(l.BinDir)):
		return invalid("a launcher needs the absolute paths of karapacectl and of HOME")
	case l.kind() != dbusapi.ApplicationLauncher:
		return nil
	}

	command := strings.Join(l.Application.Command, " ")
	if command == "" || len(command) > maxCommand || !utf8.ValidString(command) || strings.ContainsFunc(command, unicode.IsControl) {
		return invalid("the desktop entry of %s has no command that a launcher can run: one line of up to %d bytes", l.App, maxCommand)
	}
	if len(l.Application.Icon) > maxIcon {
		return invalid("the icon of %s is over the limit of 1 MiB", l.App)
	}
	return nil
}

// stem is unique to a name and an application, since a name has no dots.
func (l Launcher) stem() string {
	if l.App == "" {
		return "karapace." + string(l.Name)
	}
	return "karapace." + string(l.Name) + "." + l.App
}

// Path returns the launcher's main file.
func (l Launcher) Path() string {
	if l.kind() == dbusapi.CommandLauncher {
		return filepath.Join(string(l.BinDir), l.App)
	}
	return filepath.Join(string(l.DataHome), "applications", l.stem()+".desktop")
}

// files are for the store at root.
func (l Launcher) files(root string) []file {
	enter := []string{string(l.Program), "--store", root, "enter", string(l.Name)}
	switch l.kind() {
	case dbusapi.CommandLauncher:
		return []file{{l.Path(), script(l.App, append(enter, "--", l.App)), 0o755}}
	case dbusapi.TerminalLauncher:
		terminal := dbusapi.Application{Title: "Terminal", InTerminal: true, Categories: []string{"Development"}}
		terminal.Comment = "Open a shell in the environment " + string(l.Name)
		return []file{{l.Path(), l.entry(terminal, enter, notify.AppID), 0o644}}
	}

	var files []file
	icon := notify.AppID
	if extension := iconExtension(l.Application.Icon); extension != "" {
		icon = filepath.Join(string(l.DataHome), "icons", "karapace", l.stem()+extension)
		files = append(files, file{icon, l.Application.Icon, 0o644})
	}
	return append(files, file{l.Path(), l.entry(*l.Application, append(enter, "--"), icon), 0o644})
}

func iconExtension(icon []byte) string {
	switch {
	case bytes.HasPrefix(icon, []byte("\x89PNG")):
		return ".png"
	case bytes.HasPrefix(icon, []byte("/* XPM */")):
		return ".xpm"
	case bytes.Contains(icon, []byte("<svg")):
		return ".svg"
	}
	return ""
}

// passOver is for a script that is found inside an environment, which shares the home
// folder. It runs the next program of that name on PATH that is no launcher.
const passOver = `if [ -d /dev/.karapace ]; then
	IFS=:; set -f
	for folder in $PATH; do
		[ -f "$folder/$name" ] && [ -x "$folder/$name" ] || continue
		{ read -r line && read -r line; } <"$folder/$name" 2>/dev/null
		[ "$line" = "$mark" ] || exec "$folder/$name" "$@"
	done
	echo "$name: command not found in the environment" >&2
	exit 127
fi
`

func script(name string, command []string) []byte {
	text := fmt.Sprintf("#!/bin/sh\n%s\nname='%s' mark='%[1]s'\n%[3]sexec", mark, name, passOver)
	for _, word := range command {
		text += " '" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}
	return []byte(text + " \"$@\"\n")
}

// entry takes over only keys that are shown or that run inside. Others, such as MimeType
// and Actions, would let an environment take files or run commands on the host.
func (l Launcher) entry(app dbusapi.Application, enter []string, icon string) []byte {
	var words []string
	for _, word := range enter {
		words = append(words, execWord(word))
	}
	words = slices.Insert(words, 1+slices.Index(words, "enter"), fromMenu)
	words = append(words, execWords(app.Command)...)
	categories := slices.DeleteFunc(slices.Clone(app.Categories), func(c string) bool { return !categoryPattern.MatchString(c) })

	var out bytes.Buffer
	out.WriteString(mark + "\n[Desktop Entry]\nType=Application\n")
	set := func(key, value string) {
		if value != "" {
			fmt.Fprintf(&out, "%s=%s\n", key, escapeValue(value))
		}
	}
	shown := func(text string) string { return printable.String(fmt.Sprintf("%.200s", strings.TrimSpace(text))) }
	set("Name", fmt.Sprintf("%s (%s)", shown(app.Title), l.Name))
	set("Comment", shown(app.Comment))
	set("Exec", strings.Join(words, " "))
	set("Icon", icon)
	set("Terminal", fmt.Sprint(app.InTerminal))
	set("StartupWMClass", shown(cmp.Or(app.WMClass, l.App)))
	if len(categories) > 0 {
		set("Categories", strings.Join(categories, ";")+";")
	}
	return out.Bytes()
}

var (
	escapeValue  = strings.NewReplacer(`\`, `\\`, "\n", `\n`, "\r", `\r`, "\t", `\t`).Replace
	escapeQuoted = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "`", "\\`", "$", `\$`).Replace
	plainWord    = regexp.MustCompile(`^[A-Za-z0-9_./=+,:@-]+$`)
	fieldCode    = regexp.MustCompile(`%.?`)
)

// execWord quotes one argument by the rules of the Exec key.
func execWord(word string) string {
	if plainWord.MatchString(word) {
		return word
	}
	return `"` + strings.ReplaceAll(escapeQuoted(word), "%", "%%") + `"`
}

// execWords keeps the first code that stands for the files to open, and drops the other codes.
func execWords(command []string) (words []string) {
	takesFiles := false
	for _, word := range command {
		if !takesFiles && slices.Contains([]string{"%f", "%F", "%u", "%U"}, word) {
			takesFiles = true
			words = append(words, word)
			continue
		}
		text := fieldCode.ReplaceAllStringFunc(word, func(code string) string {
			if code == "%%" {
				return "%"
			}
			return ""
		})
		if text != "" || word == "" {
			words = append(words, execWord(text))
		}
	}
	return words
}
