package ociremote

import (
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/ociremote/internal/distribution"
	"karapace.org/karapace/transfer/wire"
)

// validTag is the distribution specification's rule.
var validTag = regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9._-]{0,127}$`)

func FuzzATagIsValidAndNeverReadAsAnother(f *testing.F) {
	for _, seed := range []string{
		"dev", "team/my_dev@1+2", "a--b@c", "-a@b", "_a@b", "a-@b", strings.Repeat("x", 128) + "@y",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		parseUserTag(text)
		parseLookupTag(text)
		parseSummaryTag(text)

		ref, err := wire.ParseRef(text)
		if err != nil {
			return
		}
		tag := userTag(ref)
		if back, ok := parseUserTag(tag); ok && back != ref || !validTag.MatchString(tag) || !mayBeUserTag(tag) {
			t.Fatalf("%s is written %s, and read as %s", ref, tag, back)
		}
	})
}

func samplePart(kind wire.Kind, content, base string) part {
	digest, size, _ := v1.SHA256(strings.NewReader(content + base))
	p := part{
		blob: wire.Blob{Kind: kind, Key: store.Sum([]byte(content))}, plainSize: 7,
		stored: distribution.Blob{Digest: digest, Size: size},
	}
	if base != "" {
		p.base = wire.Base(store.Sum([]byte(base)))
	}
	return p
}

var sample = artifact{
	ref: "dev@latest", signature: "two\nlines\n", pushedAt: store.TimestampOf(time.Unix(1_800_000_000, 5)),
	parts: []part{
		samplePart(wire.Metadata, "metadata", ""), samplePart(wire.Layer, "layer", ""),
		samplePart(wire.Object, "tar", ""), samplePart(wire.Object, "tar", "older tar"),
	},
}

func encodeSample(t testing.TB, f form) []byte {
	data, err := f.encode(sample, v1.Descriptor{Digest: sample.parts[0].stored.Digest})
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryFormIsReadBack(t *testing.T) {
	for _, f := range forms {
		if got, ok := parseArtifact(encodeSample(t, f)); !ok || !reflect.DeepEqual(got, sample) {
			t.Errorf("%+v is read back as %+v", f, got)
		}
	}
}

func TestASummaryTagIsValidAndReadBack(t *testing.T) {
	metadata := sample.parts[0]
	want := summary{store.EnvID(metadata.blob.Key), time.Unix(9_000_000_000, 5), shorten(metadata.stored.Digest)}
	got, ok := parseSummaryTag(want.tag())
	if !ok || got != want || !validTag.MatchString(want.tag()) || mayBeUserTag(want.tag()) {
		t.Fatalf("%s is read back as %+v", want.tag(), got)
	}
}

// A part's digest becomes part of a URL.
func FuzzAManifestNamesOnlyDigests(f *testing.F) {
	for _, form := range forms {
		f.Add(encodeSample(f, form))
	}
	digest := regexp.MustCompile(`^\w+:[0-9a-f]+$`)
	f.Fuzz(func(t *testing.T, data []byte) {
		parsed, _ := parseArtifact(data)
		newCatalog().learn(parsed)
		for _, p := range parsed.parts {
			if !digest.MatchString(p.stored.Digest.String()) || p.stored.Size < 0 || p.plainSize < 0 {
				t.Fatalf("%+v", p)
			}
		}
	})
}
