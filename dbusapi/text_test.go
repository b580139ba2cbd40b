package dbusapi

import (
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzAPathCrossesTheBusByteForByte(f *testing.F) {
	for _, seed := range []string{"/media/café", "/media/caf\xe9", "\uFFFD", "\U0010FEE9", "\xf4\x8f\xbb", "\xc3\U0010FEA9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, path string) {
		if wire := Marshal(path).(string); !utf8.ValidString(wire) || strings.Contains(wire, "\x00") {
			t.Fatalf("a bus would drop %q", wire)
		}
		if strings.Contains(path, "\x00") {
			return
		}

		sent := Lease{Dir: path, Lowers: []string{path}, Env: []string{}, Mounts: []Mount{{HostPath: path}}}
		var received Lease
		if err := Unmarshal(Marshal(sent), &received, true); err != nil || !reflect.DeepEqual(sent, received) {
			t.Fatalf("%#v arrives as %#v (%v)", sent, received, err)
		}
	})
}

func TestTextIsUnchangedOnTheBus(t *testing.T) {
	for text, want := range map[string]string{"/media/café": "/media/café", "caf\xe9": "caf\U0010FEE9"} {
		if got := Marshal(text); got != want {
			t.Errorf("%q crosses as %q, not %q", text, got, want)
		}
	}
}
