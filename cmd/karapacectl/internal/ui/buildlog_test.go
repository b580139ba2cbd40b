package ui

import (
	"bufio"
	"slices"
	"strings"
	"testing"
)

func TestAStepsOutputIsShownAsPlainLines(t *testing.T) {
	long := strings.Repeat("x", maxLogLine)
	lines := bufio.NewScanner(strings.NewReader("a\tb\r\n10%\r100%\r\n\x1b[1;31mred\x1b[0m\n\x1b]0;title\a\xff\n" + long + "end"))
	lines.Split(splitLogLines)

	var got []string
	for lines.Scan() {
		got = append(got, plainLine(lines.Text()))
	}
	if want := []string{"a\tb", "100%", "red", `\x1b]0;title\a\xff`, long, "end"}; !slices.Equal(got, want) {
		t.Fatalf("got %.40q", got)
	}
}
