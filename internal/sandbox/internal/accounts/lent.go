package accounts

import (
	"fmt"
	"strings"
)

// Both stand in the place of a password, and match none.
const (
	// lentMark is on a line that is in an environment's file only while sudo runs.
	lentMark = "*karapace"
	// keptMark is on one that stays, because the command changed it.
	keptMark = "*"
)

// LentLines returns the user's lines for the files passwd and group, by those names.
func (u User) LentLines() map[string]string {
	return map[string]string{
		"passwd": join(u.Name, lentMark, fmt.Sprint(u.UID), fmt.Sprint(u.GID), u.FullName, u.Home, u.Shell),
		"group":  join(u.Group, lentMark, fmt.Sprint(u.GID), ""),
	}
}

// Lend returns a file with a line at its end, unless it has that name. Any line that a killed session left goes.
func Lend(text, line string) string {
	text = TakeBack(text, "")
	name, _, _ := strings.Cut(line, ":")
	if !strings.HasSuffix(text, "\n") || strings.Contains("\n"+text, "\n"+name+":") {
		return text
	}

	return text + line
}

// TakeBack removes the lines that were lent. One that has become other than line stays for good, unless that is "".
func TakeBack(text, line string) string {
	var out strings.Builder
	for present := range strings.Lines(text) {
		name, rest, _ := strings.Cut(present, ":")
		rest, isLent := strings.CutPrefix(rest, lentMark+":")
		switch {
		case !isLent:
			out.WriteString(present)
		case line != "" && present != line:
			out.WriteString(name + ":" + keptMark + ":" + rest)
		}
	}

	return out.String()
}

// ChosenShell returns the shell that chsh has given the user in an environment's passwd file, or "".
func (u User) ChosenShell(passwd string) string {
	if fields := entry(passwd, u.Name, 7); fields != nil && fields[1] == keptMark && fields[2] == fmt.Sprint(u.UID) {
		return fields[6]
	}

	return ""
}
