package commands

import (
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/cmdline"
)

// Rearranging a command line loses and invents no word, and leaves what follows "--" alone.
func FuzzCommandLine(f *testing.F) {
	for _, seed := range []string{"--json push dev --tag a@b", "run dev -w /tmp -- ls -l --", "remote add x - --ca", "help gc", "gc --older-than 1.5w"} {
		f.Add(seed)
	}
	app := newApp()
	f.Fuzz(func(t *testing.T, line string) {
		args := append([]string{"karapacectl"}, strings.Fields(line)...)
		for _, word := range args {
			if age, err := cmdline.ParseDuration(word); err == nil && age < 0 {
				t.Fatalf("%q is the age %v", word, age)
			}
		}
		got, err := cmdline.FlagsFirst(app, args)
		if err != nil || slices.Contains(got, "--help") || slices.Contains(got, "-h") {
			return
		}
		words := func(all []string) []string {
			return slices.DeleteFunc(slices.Sorted(slices.Values(all)), func(word string) bool { return word == "--" })
		}
		if !slices.Equal(words(args), words(got)) {
			t.Fatalf("%q became %q", args, got)
		}
		if i := slices.Index(args, "--"); i > 0 && !strings.HasPrefix(args[i-1], "-") && !slices.Equal(args[i+1:], got[len(got)-len(args[i+1:]):]) {
			t.Fatalf("%q became %q", args, got)
		}
	})
}
