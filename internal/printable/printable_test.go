package printable

import (
	"errors"
	"testing"
)

func TestTextCannotSteerATerminal(t *testing.T) {
	for text, want := range map[string]string{
		"plain text":   "plain text",
		"日本語 café":     "日本語 café",
		"\x1b[2Jgone":  `\x1b[2Jgone`,
		"one\r\ntwo":   `one\r\ntwo`,
		"caf\xe9":      `caf\xe9`,
		"a\u202ereads": `a\u202ereads`,
	} {
		if got := String(text); got != want {
			t.Errorf("%q is shown as %s", text, got)
		}
	}
}

func TestJoinedErrorsStayOnOneLine(t *testing.T) {
	if got := Error(errors.Join(errors.New("first"), errors.New("second"))); got != "first; second" {
		t.Error(got)
	}
}
