package wire_test

import (
	"bytes"
	"os"
	"path"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func originalRegistry(t testing.TB) []byte {
	data, err := os.ReadFile(fixtures.Extract(t, "original/server-data.tar.gz", t.TempDir()) + "/registry.json")
	rig.Check(t, err)
	return data
}

func TestARegistryReadsTheSameHoweverItWasSaved(t *testing.T) {
	clean := originalRegistry(t)
	crlf := bytes.ReplaceAll(clean, []byte("\n"), []byte("\r\n"))
	little, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes(crlf)
	big, _ := unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().Bytes(clean)
	for i, saved := range [][]byte{clean, crlf, append([]byte("\xef\xbb\xbf"), clean...), little, big} {
		if registry, err := wire.ParseRegistry(saved); err != nil || !bytes.Equal(registry.Encode(), clean) {
			t.Errorf("form %d is written back as %s (%v)", i, registry.Encode(), err)
		}
	}
}

func TestASlipInARegistryIsNamedWithItsLine(t *testing.T) {
	for _, slip := range [][3]string{
		{`"entries"`, `"entires"`, `line 2 has the unknown key "entires"`},
		{`"env_id"`, `"env-id"`, `line 4 has the unknown key "env-id"`},
		{`"dev",`, `"dev"`, "line 7: invalid character"},
	} {
		_, err := wire.ParseRegistry(bytes.Replace(originalRegistry(t), []byte(slip[0]), []byte(slip[1]), 1))
		if err == nil || !strings.Contains(err.Error(), slip[2]) {
			t.Errorf("%s gives: %v", slip[1], err)
		}
	}
}

func TestATagWithoutAtMeansLatest(t *testing.T) {
	registry, err := wire.ParseRegistry(bytes.Replace(originalRegistry(t), []byte("dev@latest"), []byte("dev"), 1))
	rig.Check(t, err)
	ref, _ := wire.ParseRef("dev")
	if entry, found := registry.Lookup(ref); !found || entry.ShortID != "1705cc87de77" || ref.String() != "dev@latest" {
		t.Fatalf("%v gives %+v", ref, entry)
	}
}

func TestSnapshotsRideBesideTheChecksum(t *testing.T) {
	key := store.Sum([]byte("a"))
	want := wire.Environment{
		Metadata:  store.Metadata{ID: store.EnvID(key), State: store.Built, ManifestHash: key},
		Snapshots: []wire.Snapshot{{Layer: store.LayerKey(key), Message: "a \"b\"\n}"}},
	}
	if got, err := wire.ParseEnvironment(want.Metadata.ID, want.Encode()); err != nil || !reflect.DeepEqual(got.Snapshots, want.Snapshots) {
		t.Fatalf("%s reads back as %+v (%v)", want.Encode(), got, err)
	}
}

func FuzzDocuments(f *testing.F) {
	for _, seed := range []string{"team/dev@v1.2", "../x", "a@b@c", `{"entries":{"x":{"env_id":"../../etc"}}}`, `{"streams":[{"base":"none"}]}`} {
		f.Add([]byte(seed))
	}
	f.Add(originalRegistry(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		if ref, err := wire.ParseRef(string(data)); err == nil && (path.Clean("/"+ref.String()) != "/"+ref.String() || strings.Count(ref.String(), "@") != 1) {
			t.Fatalf("%q is not safe in a path", ref)
		}
		if registry, err := wire.ParseRegistry(data); err == nil {
			if again, err := wire.ParseRegistry(registry.Encode()); err != nil || !reflect.DeepEqual(again, registry) {
				t.Fatalf("%s does not read back: %v", registry.Encode(), err)
			}
		}
		index, _ := wire.ParseDeltaIndex(data)
		for _, stream := range index.Streams {
			if name := stream.Base.String(); strings.Trim(name, "0123456789abcdef") != "" && name != "none" {
				t.Fatalf("the base %q is not safe in a path", name)
			}
		}
	})
}

func TestEachPartOfAReferenceHasItsOwnLimit(t *testing.T) {
	full := strings.Repeat("x", 128)
	for text, valid := range map[string]bool{full + "/" + full + "@" + full: true, full + "x/a": false, "a@" + full + "x": false, "a/b/c/d": true, "a/b/c/d/e": false} {
		if _, err := wire.ParseRef(text); valid != (err == nil) {
			t.Errorf("%q: %v", text, err)
		}
	}
}
