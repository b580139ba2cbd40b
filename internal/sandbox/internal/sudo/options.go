package sudo

import (
	"cmp"
	"fmt"
	"strings"
	"unicode"
)

// options is a command line of sudo.
type options struct {
	user, group, dir string
	login, shell     bool
	keepVariables    bool
	background       bool
	// query is a letter that asks about sudo itself, such as 'v' for whether it would ask for a password.
	query     byte
	variables []string
	command   []string
}

const usage = "usage: sudo [-bEHn] [-u USER] [-g GROUP] [-D DIR] [-i | -s] [NAME=VALUE...] [COMMAND...]"

// longOptions maps each to its letter.
var longOptions = map[string]byte{
	"askpass": 'A', "background": 'b', "bell": 'B', "chdir": 'D', "edit": 'e', "group": 'g', "help": 'h', "list": 'l',
	"login": 'i', "non-interactive": 'n', "preserve-env": 'E', "preserve-groups": 'P', "prompt": 'p',
	"remove-timestamp": 'K', "reset-timestamp": 'k', "set-home": 'H', "shell": 's', "stdin": 'S', "user": 'u',
	"validate": 'v', "version": 'V',
}

func takesValue(letter byte) bool { return strings.IndexByte("Dgpu", letter) >= 0 }

func parseOptions(args []string) (o options, err error) {
	for len(args) > 0 && strings.HasPrefix(args[0], "-") && args[0] != "-" {
		word := args[0]
		args = args[1:]
		if word == "--" {
			break
		}

		letters, value, hasValue := splitOption(word)
		for _, letter := range []byte(letters) {
			if takesValue(letter) && !hasValue {
				if len(args) == 0 {
					return o, fmt.Errorf("%s needs a value\n%s", word, usage)
				}
				value, args = args[0], args[1:]
			}
			if !o.set(letter, value) {
				return o, fmt.Errorf("this sudo is Karapace's, and has no option %s\n%s", word, usage)
			}
		}
	}

	for len(args) > 0 && strings.Index(args[0], "=") > 0 && !strings.HasPrefix(args[0], "/") {
		o.variables, args = append(o.variables, args[0]), args[1:]
	}
	o.command = args

	if len(o.command) == 0 && !o.login && !o.shell && o.query == 0 {
		return o, fmt.Errorf("name a command, or give -i for a shell\n%s", usage)
	}

	return o, nil
}

// splitOption parts a word such as -Euroot or --user=root. Only its last letter can take a value.
func splitOption(word string) (letters, value string, hasValue bool) {
	if long, isLong := strings.CutPrefix(word, "--"); isLong {
		name, value, hasValue := strings.Cut(long, "=")
		return string([]byte{longOptions[name]}), value, hasValue
	}

	for i := 1; i < len(word); i++ {
		if takesValue(word[i]) {
			return word[1 : i+1], word[i+1:], i+1 < len(word)
		}
	}

	return word[1:], "", false
}

func (o *options) set(letter byte, value string) (known bool) {
	switch letter {
	case 'u':
		o.user = strings.TrimPrefix(value, "#")
	case 'g':
		o.group = strings.TrimPrefix(value, "#")
	case 'D':
		o.dir = value
	case 'i':
		o.login = true
	case 's':
		o.shell = true
	case 'E':
		o.keepVariables = true
	case 'b':
		o.background = true
	case 'h', 'k', 'K', 'l', 'v', 'V':
		o.query = letter
	case 'A', 'B', 'H', 'n', 'p', 'P', 'S':
		// These are about a password, which there is none of, or ask for what happens anyway.
	default:
		return false
	}

	return true
}

// shellLine joins a command for a shell's -c as sudo does: all is quoted but $, so that variables expand.
func shellLine(command []string) string {
	words := make([]string, len(command))
	for i, word := range command {
		var quoted []byte
		for _, c := range []byte(word) {
			switch {
			case c == '\n':
				quoted = append(quoted, "'\n'"...)
			case c == '$' || c == '_' || c >= 0x80 || unicode.IsLetter(rune(c)) || unicode.IsDigit(rune(c)):
				quoted = append(quoted, c)
			default:
				quoted = append(quoted, '\\', c)
			}
		}
		words[i] = cmp.Or(string(quoted), "''")
	}

	return strings.Join(words, " ")
}
