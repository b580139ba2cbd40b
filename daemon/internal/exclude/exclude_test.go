package exclude

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/moby/patternmatcher"

	"karapace.org/karapace/internal/dev/rig"
)

// copied walks down to a file as a build does.
func copied(t *testing.T, patterns []string, source, file string) bool {
	list, err := Parse(patterns)
	rig.Check(t, err)

	place := list.Source(source)
	for name := range strings.SplitSeq(file, "/") {
		if place.Excluded() && !place.MayHaveExceptions() {
			return false
		}
		place = place.Child(name)
	}
	return !place.Excluded()
}

func TestBareNamesCountAtAnyDepth(t *testing.T) {
	for _, c := range []struct{ patterns, source, kept, dropped string }{
		{"*.log !keep.log", ".", "keep.log app/keep.log", "a.log app/a.log"},
		{"!keep.log *.log", ".", "a", "keep.log"},
		{"./f1 /f2 f3/", ".", "app/f1 app/f2", "f1 f2 f3/a app/f3/a"},
		{"vendor *.md !README.md", ".", "README.md doc/README.md", "a.md vendor/README.md"},
		{"vendor !vendor/x/LICENSE", ".", "vendor/x/LICENSE", "vendor/x/a vendor/LICENSE"},
		{"* !src", ".", "src/a/b", "doc/a"},
		{"* !src *.o", "src", "a.c", "a.o"},
		{"build", "build", "a", "sub/build/a"},
		{`\!a`, ".", "a", "!a"},
	} {
		for want, files := range map[bool]string{true: c.kept, false: c.dropped} {
			for file := range strings.FieldsSeq(files) {
				if copied(t, strings.Fields(c.patterns), c.source, file) != want {
					t.Errorf("with %s, whether %s/%s is copied should be %t", c.patterns, c.source, file, want)
				}
			}
		}
	}
}

func TestPathsAreMatchedAsDockerDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	somePath := func(names ...string) string {
		parts := make([]string, 1+random.IntN(3))
		for i := range parts {
			parts[i] = names[random.IntN(len(names))]
		}
		return strings.Join(parts, "/")
	}

	for range 3000 {
		var patterns []string
		for len(patterns) < 3 {
			// Docker takes a doubled ** at the end for the folder too.
			if p := somePath("a", "b", "*", "**", "?.c", "[ab]"); !strings.Contains(p, "**/**") {
				patterns = append(patterns, []string{"./", "!./"}[random.IntN(2)]+p)
			}
		}
		docker, err := patternmatcher.New(strings.Fields(strings.ReplaceAll(strings.Join(patterns, " "), "./", "")))
		rig.Check(t, err)

		file := somePath("a", "b", "x.c")
		if dropped, _ := docker.MatchesOrParentMatches(file); copied(t, patterns, ".", file) == dropped {
			t.Fatalf("with %q, whether %s is dropped should be %t", patterns, file, dropped)
		}
	}
}

func TestABrokenPatternIsRefused(t *testing.T) {
	for _, text := range []string{"[", "a/[/b", "!", `a\`} {
		if _, err := Parse([]string{text}); err == nil {
			t.Errorf("%s was taken", text)
		}
	}
}
