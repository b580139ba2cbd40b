package units

import (
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf8"
)

func FuzzPatternAgreesWithARegexp(f *testing.F) {
	for _, pattern := range []string{"", "*", "team/*", "*a*a", "a*a", "team"} {
		for _, name := range []string{"", "a", "aa", "team", "team/a/b", "teams/a"} {
			f.Add(pattern, name)
		}
	}
	f.Fuzz(func(t *testing.T, pattern, name string) {
		model, err := regexp.Compile(`(?s)^` + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, ".*") + `$`)
		if err == nil && utf8.ValidString(name) && Pattern(pattern).Match(name) != model.MatchString(name) {
			t.Errorf("%q and %q", pattern, name)
		}
	})
}

func FuzzQuantitiesAreNeverNegative(f *testing.F) {
	for _, text := range []string{"-1s", "-1d", "65535d", "999999d", "16EiB", "-4", "1.5 GiB"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var d Duration
		var s Size
		if d.UnmarshalText(text) == nil && d.Duration < 0 || s.UnmarshalText(text) == nil && s.Bytes < 0 {
			t.Errorf("%q gives %v and %d", text, d, s.Bytes)
		}
	})
}

func TestValuesAsPeopleWriteThem(t *testing.T) {
	var d Duration
	if err := d.UnmarshalText([]byte(" 30D ")); err != nil || d.Duration != 720*time.Hour {
		t.Errorf("%v, %v", d, err)
	}
	if url, err := CleanURL(" HTTPS://hub.example.org/team// "); url != "https://hub.example.org/team" {
		t.Errorf("%q, %v", url, err)
	}
	if _, err := CleanURL("https://ci:secret@hub.example.org"); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("a URL with a password: %v", err)
	}
}
