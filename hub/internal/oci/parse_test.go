package oci

import (
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
)

func FuzzParseManifest(f *testing.F) {
	image := hubtest.NewImage([]byte("layer"))
	f.Add("", image.Manifest)
	f.Add("application/json", image.About(image).Manifest)
	f.Add(dockerList, []byte(`{"schemaVersion":2,"manifests":[{"digest":"sha256:../x"}]}`))
	f.Fuzz(func(t *testing.T, contentType string, data []byte) {
		m, err := parseManifest(Reference{tag: "latest"}, contentType, data)
		if err != nil {
			return
		}
		for _, name := range m.entry().Needs {
			_, digest, _ := strings.Cut(name, "/")
			if _, err := storage.ParseDigest(digest); err != nil || !strings.Contains(Accept, m.MediaType) {
				t.Errorf("accepted a %q that needs %q", m.MediaType, name)
			}
		}
	})
}

func FuzzParseReply(f *testing.F) {
	for _, text := range []string{`{}`, `null`, `{"manifests":[{}]}`, `{"manifests":null}`, `{"manifests":[{"digest":"` + hubtest.SHA256(nil) + `","tags":[{"name":"v1"}]}]}`} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		reply, err := parseReply(data)
		if err != nil {
			return
		}
		if _, err := parseReply(storage.Encode(reply)); err != nil {
			t.Errorf("%q does not survive a round trip: %v", data, err)
		}
	})
}

func FuzzNamesStayInTheirPlaceInAURL(f *testing.F) {
	for _, text := range []string{"team/app", "a/../b", "a?b", "v1.0", "a%2fb", "a\n"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, badRepo := ParseRepo(text)
		_, badRef := ParseReference(text)
		if (badRepo == nil || badRef == nil) && (strings.ContainsAny(text, "?#% \n") || strings.Contains("/"+text, "/.")) {
			t.Errorf("accepted %q", text)
		}
	})
}

func FuzzDigestsAreSafeInAPath(f *testing.F) {
	f.Add(hubtest.SHA256(nil))
	f.Add("sha512:../" + strings.Repeat("0", 125))
	f.Fuzz(func(t *testing.T, text string) {
		if digest, err := parseDigest(text); err == nil && (digest.String() != text || strings.ContainsAny(text, "./\x00")) {
			t.Errorf("accepted %q", text)
		}
	})
}
