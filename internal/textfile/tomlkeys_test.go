package textfile

import (
	"fmt"
	"strings"
	"testing"
)

func TestOnlyDifferentKeysCountTowardsTheLimit(t *testing.T) {
	numbered := func(format string, n int) string {
		var text strings.Builder
		for i := range n {
			fmt.Fprintf(&text, format, i)
		}
		return text.String()
	}
	const limit, over = 10, 11

	for text, refused := range map[string]bool{
		numbered("k%d = 1\n", limit):                   false,
		numbered("[[item]]\nname = %d\n", over):        false,
		"a = [" + numbered("{name = %d},", over) + "]": false,

		numbered("k%d = 1\n", over):                  true,
		numbered("[[k%d]]\n", over):                  true,
		"a = [{" + numbered("k%d = 1,", over) + "}]": true,
		strings.Repeat("a.", over) + "a = 1":         true,
	} {
		if err := CheckTOMLKeys([]byte(text), limit); (err != nil) != refused {
			t.Errorf("%.40q: %v", text, err)
		}
	}
}
