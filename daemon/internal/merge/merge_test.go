package merge

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestText(t *testing.T) {
	const conflict = "(conflict)"
	for name, c := range map[string][4]string{
		"far apart":             {"a\nb\nc\nd\n", "A\nb\nc\nd\n", "a\nb\nc\nD\n", "A\nb\nc\nD\n"},
		"neighbours":            {"a\nb\n", "A\nb\n", "a\nB\n", "A\nB\n"},
		"appended to a change":  {"a\nb\n", "a\nb\nmine\n", "a\nB\n", "a\nB\nmine\n"},
		"the same change":       {"a\nb\nc\n", "A\nb\nc\n", "A\nb\nC\n", "A\nb\nC\n"},
		"a deletion":            {"a\nb\nc\n", "b\nc\n", "a\nb\nC\n", "b\nC\n"},
		"saved on Windows":      {"a\nb\nc\n", "\ufeffA\r\nb\r\nc\r\n", "a\nb\nC\n", "\ufeffA\r\nb\r\nC\r\n"},
		"no last newline":       {"a\nb", "A\nb", "a\nb\nc\n", "A\nb\nc\n"},
		"Latin-1":               {"\xe9\nb\n", "\xe8\nb\n", "\xe9\nb\nc\n", "\xe8\nb\nc\n"},
		"the same line":         {"a\n", "mine\n", "theirs\n", conflict},
		"both append":           {"a\n", "a\nmine\n", "a\ntheirs\n", conflict},
		"changed and deleted":   {"a\nb\nc\n", "a\nB\nc\n", "a\nc\n", conflict},
		"inside a deletion":     {"a\nb\nc\nd\n", "a\nd\n", "a\nb\nnew\nc\nd\n", conflict},
		"one line, added twice": {"a\nb\n", "a\nb\nnew\n", "a\nB\nnew\n", conflict},
		"not text":              {"a\nb\n\x00", "A\nb\n\x00", "a\nB\n\x00", conflict},
	} {
		merged, ok := Text([]byte(c[0]), []byte(c[1]), []byte(c[2]))
		if !ok {
			merged = []byte(conflict)
		}
		if string(merged) != c[3] {
			t.Errorf("%s: got %q, want %q", name, merged, c[3])
		}
	}
}

func TestEditsOfDifferentHalvesAlwaysMerge(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	half := func(prefix string) (before, after string) {
		for i := range random.IntN(12) {
			line := fmt.Sprintln(prefix, i)
			before += line
			after += []string{line, line, "", "new " + line, line + "extra " + line}[random.IntN(5)]
		}
		return before, after
	}

	for range 2000 {
		top, myTop := half("top")
		bottom, theirBottom := half("bottom")

		merged, ok := Text([]byte(top+"-\n"+bottom), []byte(myTop+"-\n"+bottom), []byte(top+"-\n"+theirBottom))
		if want := myTop + "-\n" + theirBottom; !ok || string(merged) != want {
			t.Fatalf("got %q (%t), want %q", merged, ok, want)
		}
	}
}

func TestOnlyThePlaceThatBothChangedStaysMine(t *testing.T) {
	for name, c := range map[string][4]string{
		"far apart":        {"a\nb\nc\nd\n", "mine\nb\nc\nd\n", "A\nb\nc\nD\n", "mine\nb\nc\nD\n"},
		"neighbours":       {"a\nb\nc\n", "a\nmine\nc\n", "A\nB\nC\n", "A\nmine\nC\n"},
		"both append":      {"a\nb\n", "a\nb\nmine\n", "A\nb\ntheirs\n", "A\nb\nmine\n"},
		"a block, rebuilt": {"a\nb\nc\nd\n", "mine\nb\nc\nd\n", "X\nc\nD\n", "mine\nb\nc\nD\n"},
		"one change twice": {"a\nb\nc\n", "mine\nb\nC\n", "A\nb\nC\n", "mine\nb\nC\n"},
	} {
		if merged, _ := TextKeepingMine([]byte(c[0]), []byte(c[1]), []byte(c[2])); string(merged) != c[3] {
			t.Errorf("%s: got %q, want %q", name, merged, c[3])
		}
	}
}

func TestKeepingMineLosesNoLineOfMineAndAgreesWithACleanMerge(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	edit := func(who string) []byte {
		text := ""
		for i := range 8 {
			old, added := fmt.Sprintln("line", i), fmt.Sprintln(who, i)
			text += []string{old, old, old, old, "", added, old + added}[random.IntN(7)]
		}
		return []byte(text)
	}

	base := []byte("line 0\nline 1\nline 2\nline 3\nline 4\nline 5\nline 6\nline 7\n")
	for range 2000 {
		mine, theirs := edit("mine"), edit("theirs")
		merged, ok := TextKeepingMine(base, mine, theirs)
		clean, isClean := Text(base, mine, theirs)

		lost := bytes.Count(merged, []byte("mine")) != bytes.Count(mine, []byte("mine"))
		if !ok || lost || isClean && !bytes.Equal(merged, clean) {
			t.Fatalf("%q and %q gave %q (%t)", mine, theirs, merged, ok)
		}
	}
}

func TestRecords(t *testing.T) {
	pem := func(names ...string) (text string) {
		for _, name := range names {
			text += "# " + name + "\n-----BEGIN CERTIFICATE-----\n" + name + "\n-----END CERTIFICATE-----\n"
		}
		return text
	}
	// A key in the old packet format with its user id in the new one.
	key := func(name string) string { return "\x99\x00\x01" + name + "\xcd\x02id" }

	for name, c := range map[string]struct {
		format                   Format
		base, mine, theirs, want string
	}{
		"certificates": {Certificates, pem("a", "b"), pem("a", "b", "mine"), pem("b", "new"), pem("b", "new", "mine")},
		"keys":         {Keyring, key("a"), key("a") + key("m"), key("t"), key("t") + key("m")},
		"lines":        {Lines(LastWord), "1 /a\n1 /b\n", "2 /a", "3 /a\n1 /b\n1 /c\n", "2 /a\n1 /c\n"},
		"paragraphs": {
			Paragraphs, "Name: q\nValue: 1\nOwners: a\n", "Name: q\nValue: 1\nOwners: a, b\n\nName: mine\nText:\n x\n",
			"Name: q\nValue: 2\nOwners: a\n\n", "Name: q\nValue: 2\nOwners: a, b\n\nName: mine\nText:\n x\n\n",
		},
	} {
		if merged, _ := c.format.Merge([]byte(c.base), []byte(c.mine), []byte(c.theirs)); string(merged) != c.want {
			t.Errorf("%s: got %q, want %q", name, merged, c.want)
		}
	}

	for _, damaged := range []string{"\x00\x00\x00 KBXf", "\x99\xff\xffshort", "\xc6"} {
		if _, ok := Keyring.Merge(nil, []byte(damaged), nil); ok {
			t.Errorf("%q passed for a keyring", damaged)
		}
	}
}

func TestARewriteIsRefusedQuickly(t *testing.T) {
	base, mine := strings.Repeat("a\n", maxEdits), strings.Repeat("b\n", maxEdits)
	if _, ok := Text([]byte(base), []byte(mine), []byte(base+"c\n")); ok {
		t.Fatal("merged past the limit")
	}
}

func TestList(t *testing.T) {
	merged, _ := List([]byte("sh\nrbash\n"), []byte("sh\nzsh\nfish\n"), []byte("sh\nrbash\nfish\ntmux\n"))
	if string(merged) != "sh\nfish\ntmux\nzsh\n" {
		t.Fatalf("%q", merged)
	}
}

func TestAccountsThatWouldShareANumberAreRenumbered(t *testing.T) {
	const root, games = "root:x:0:0::/root:/bin/sh\n", "games:x:5:60::/:/bin/false\n"
	base := []byte(root + games)
	mine := []byte("root:x:0:0::/root:/bin/zsh\ntoor:x:0:0::/:/bin/sh\npostgres:x:100:102::/pg:/bin/sh\n" +
		"sshd:x:101:65534::/:/bin/false\ndev:x:1000:1000::/home/dev:/bin/sh\n")
	theirs := []byte("root:x:0:0:Root:/root:/bin/sh\n" + games +
		"dbus:x:100:102::/:/bin/false\nsshd:x:102:65534::/:/bin/false\n")

	users := Renumber(base, mine, theirs)
	if want := (Renumbering{100: 103, 101: 102}); !maps.Equal(users, want) {
		t.Fatalf("got %v, want %v", users, want)
	}

	merged, _ := Passwd.Merge(base, mine, theirs, users, Renumbering{102: 104})
	want := "root:x:0:0:Root:/root:/bin/zsh\ndbus:x:100:102::/:/bin/false\nsshd:x:102:65534::/:/bin/false\n" +
		"toor:x:0:0::/:/bin/sh\npostgres:x:103:104::/pg:/bin/sh\ndev:x:1000:1000::/home/dev:/bin/sh\n"
	if string(merged) != want {
		t.Fatalf("got:\n%swant:\n%s", merged, want)
	}
}

func TestGroupsKeepBothSidesMembers(t *testing.T) {
	merged, _ := Group.Merge([]byte("sudo:x:27:old\n"), []byte("sudo:x:27:dev\n"), []byte("sudo:x:27:old,ci\n"), nil,
		nil)
	if string(merged) != "sudo:x:27:ci,dev\n" {
		t.Fatalf("%q", merged)
	}
}

func FuzzMerge(f *testing.F) {
	f.Add([]byte("a:x:1:\nb\n"), []byte("a:x:2:m\r\nb\r\nc"))

	f.Fuzz(func(t *testing.T, base, edited []byte) {
		for _, sides := range [][2][]byte{{base, edited}, {edited, base}, {edited, edited}} {
			if merged, ok := Text(base, sides[0], sides[1]); ok && !bytes.Equal(merged, edited) {
				t.Fatalf("one edit gave %q", merged)
			}

			for _, format := range []Format{Certificates, Keyring, Paragraphs} {
				format.Merge(base, sides[0], sides[1]) // It may refuse, but not panic.
			}

			ids := Renumber(base, sides[0], sides[1])
			if _, ok := Passwd.Merge(base, sides[0], sides[1], ids, ids); !ok &&
				!slices.Contains(slices.Concat(base, edited), 0) {
				t.Fatal("accounts in a text did not merge")
			}
		}
	})
}
