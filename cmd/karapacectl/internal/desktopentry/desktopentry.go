// Package desktopentry reads an application's .desktop file, whose author may be anyone.
package desktopentry

import (
	"errors"
	"path"
	"strings"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/textfile"
)

// MaxSize is the longest file that is read.
const MaxSize = 256 << 10

// Parse returns the application without its icon's content, and the icon's name or path.
func Parse(raw []byte) (app dbusapi.Application, icon string, err error) {
	if len(raw) > MaxSize {
		return app, "", errors.New("it is over the limit of 256 KiB")
	}
	text, err := textfile.Decode(raw)
	if err != nil {
		return app, "", err
	}
	keys := mainGroup(string(text))
	command, err := splitExec(keys["Exec"])
	if err != nil {
		return app, "", err
	}
	if len(command) == 0 {
		return app, "", errors.New("it has no Exec key")
	}
	return dbusapi.Application{
		Title: keys["Name"], Comment: keys["Comment"], Command: command, InTerminal: keys["Terminal"] == "true",
		Categories: strings.FieldsFunc(keys["Categories"], func(r rune) bool { return r == ';' }), WMClass: keys["StartupWMClass"],
	}, keys["Icon"], nil
}

// WindowClass guesses what the windows of an entry without StartupWMClass call themselves. A desktop finds such
// an entry by its file's name, and a launcher has another. On X11, an application with an id such as
// org.gnome.Meld goes by its program's name.
func WindowClass(fileName string, command []string, onX11 bool) string {
	id := strings.TrimSuffix(fileName, ".desktop")
	if !onX11 || strings.Count(id, ".") < 2 {
		return id
	}

	for _, word := range command {
		if program := path.Base(word); program != "env" && !strings.Contains(word, "=") {
			return program
		}
	}
	return id
}

var unescape = strings.NewReplacer(`\\`, `\`, `\s`, " ", `\n`, "\n", `\t`, "\t", `\r`, "\r").Replace

// mainGroup returns the keys of the group "Desktop Entry".
func mainGroup(text string) map[string]string {
	keys := map[string]string{}
	inside := false
	for line := range strings.Lines(text) {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "[") {
			inside = line == "[Desktop Entry]"
		}
		if key, value, found := strings.Cut(line, "="); found && inside {
			keys[strings.TrimSpace(key)] = unescape(strings.TrimSpace(value))
		}
	}
	return keys
}

// splitExec parts a command into arguments. Single quotes are not in the
// specification, but GLib and KDE take them, and so real files have them.
func splitExec(command string) (words []string, err error) {
	var word []byte
	var quote byte
	begun := false
	for i := 0; i < len(command); i++ {
		c := command[i]
		switch {
		case c == '\\' && quote != '\'' && i+1 < len(command):
			i++
			word, begun = append(word, command[i]), true
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, begun = c, true
		case quote == 0 && (c == ' ' || c == '\t'):
			if begun {
				words = append(words, string(word))
			}
			word, begun = nil, false
		default:
			word, begun = append(word, c), true
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote in its Exec key is not closed")
	}
	if begun {
		words = append(words, string(word))
	}
	return words, nil
}
