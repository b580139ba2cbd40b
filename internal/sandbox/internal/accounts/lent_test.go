package accounts

import (
	"strings"
	"testing"
)

func TestLentAccountGoesUnlessItWasChanged(t *testing.T) {
	const root, other = "root:x:0:0::/root:/bin/sh\n", "other:x:1001:1001::/:/bin/sh\n"
	me := User{Name: "me", UID: 1000, GID: 1000, Home: "/home/me", Shell: "/bin/bash"}
	line := me.LentLines()["passwd"]
	lent := Lend(root, line)
	changed := TakeBack(strings.Replace(lent, "bash", "zsh", 1), line)

	for what, pair := range map[string][2]string{
		"lent":                  {lent, root + line},
		"after a kill":          {Lend(lent, line), lent},
		"after useradd":         {TakeBack(lent+other, line), root + other},
		"after chsh":            {me.ChosenShell(changed), "/bin/zsh"},
		"kept from then on":     {TakeBack(Lend(changed, line), line), changed},
		"an image's own choice": {me.ChosenShell("me:x:1000:1000::/home/me:/bin/sh\n"), ""},
	} {
		if pair[0] != pair[1] {
			t.Errorf("%s: got %q", what, pair[0])
		}
	}
}
