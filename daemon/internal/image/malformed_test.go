package image

import (
	"errors"
	"io"
	"io/fs"
	"strings"
	"testing"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
)

func TestPlatformChoice(t *testing.T) {
	var entries []v1.Descriptor
	for _, text := range []string{"unknown/unknown", "windows/amd64", "linux/amd64/v3", "linux/amd64", "linux/arm/v5", "linux/arm/v7", "linux/arm64/v8", "linux/riscv64/rva22"} {
		platform, _ := ParsePlatform(text)
		entries = append(entries, v1.Descriptor{Platform: &platform})
	}
	for asked, want := range map[string]string{
		"linux/amd64": "linux/amd64", "linux/amd64/v3": "linux/amd64/v3", "linux/arm": "linux/arm/v7", "Linux/ARM64": "linux/arm64/v8",
		"linux/riscv64": "linux/riscv64/rva22", "linux/arm/v6": "",
	} {
		platform, _ := ParsePlatform(asked)
		if got, err := choose(entries, platform); want == "" && !errors.Is(err, store.ErrNotFound) || want != "" && (err != nil || got.Platform.String() != want) {
			t.Errorf("%s: got %v, %v", asked, got.Platform, err)
		}
	}
}

// FuzzFind gives one document as the listing and another for every other file.
// Whatever is wrong with them must come out as an error of a class.
func FuzzFind(f *testing.F) {
	const emptyTar = "sha256:e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
	f.Add("manifest.json", `[{"Config": "c", "Layers": ["l"]}]`, `{"rootfs": {"diff_ids": ["`+emptyTar+`"]}}`)
	f.Add("manifest.json", `[{"Config": "c", "Layers": ["l"]}]`, `{"rootfs": {"diff_ids": [null]}}`)
	f.Add("manifest.json", `[]`, ``)
	f.Add("index.json", `{"manifests": [{"digest": "`+emptyTar+`"}]}`, ``)
	f.Add("index.json", `{"manifests": [{}]}`, `{"manifests": [{}]}`)
	f.Add("index.json", `{"manifests": [{}]}`, `{"config": {"mediaType": "application/vnd.oci.image.config.v1+json"}}`)
	f.Fuzz(func(t *testing.T, listingName, listing, other string) {
		files := Files(func(name string) (io.ReadCloser, int64, error) {
			content := other
			if name == listingName {
				content = listing
			} else if strings.HasSuffix(name, ".json") {
				return nil, 0, fs.ErrNotExist
			}
			return io.NopCloser(strings.NewReader(content)), int64(len(content)), nil
		})
		found, err := files.Find(t.Context(), "", v1.Platform{OS: "linux", Architecture: "amd64"})
		if err != nil && !errors.Is(err, store.ErrInvalid) && !errors.Is(err, store.ErrIntegrity) && !errors.Is(err, store.ErrNotFound) {
			t.Fatalf("unclassed: %v", err)
		}
		if err == nil && len(found.Layers) == 0 {
			t.Fatal("an image without layers")
		}
		for _, layer := range found.Layers {
			_ = layer.CopyTo(t.Context(), io.Discard, io.Discard) // It must not panic.
		}
	})
}
