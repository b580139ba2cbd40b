package image

import (
	"cmp"
	"runtime"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
)

// ParsePlatform reads OS/ARCH[/VARIANT]. Empty text is this machine's platform.
func ParsePlatform(text string) (v1.Platform, error) {
	platform, err := v1.ParsePlatform(strings.ToLower(cmp.Or(text, "linux/"+runtime.GOARCH)))
	if err != nil || platform.OS == "" || platform.Architecture == "" {
		return v1.Platform{}, store.Errorf(store.ErrInvalid,
			"%.80q is not a platform; write OS/ARCH or OS/ARCH/VARIANT, such as linux/arm64", text)
	}
	return *platform, nil
}

// baseline is the variant that an architecture has when none is named.
var baseline = map[string]string{"amd64": "v1", "arm64": "v8", "arm": "v7"}

// choose prefers the wanted variant, then any other if none was named, then an entry that names no platform.
func choose(entries []v1.Descriptor, want v1.Platform) (v1.Descriptor, error) {
	variant := func(p v1.Platform) string { return cmp.Or(p.Variant, baseline[p.Architecture]) }
	for _, fits := range []func(*v1.Platform) bool{
		func(p *v1.Platform) bool { return p != nil && sameMachine(*p, want) && variant(*p) == variant(want) },
		func(p *v1.Platform) bool { return p != nil && sameMachine(*p, want) && want.Variant == "" },
		func(p *v1.Platform) bool { return p == nil },
	} {
		if i := slices.IndexFunc(entries, func(d v1.Descriptor) bool { return fits(d.Platform) }); i >= 0 {
			return entries[i], nil
		}
	}
	var offered []string
	for _, entry := range entries {
		// An attestation has the platform unknown/unknown.
		if entry.Platform.OS != "unknown" {
			offered = append(offered, entry.Platform.String())
		}
	}
	if len(offered) == 0 {
		return v1.Descriptor{}, malformed("it lists no image, or has Docker's retired schema 1")
	}
	return v1.Descriptor{}, wrongPlatform(want, offered...)
}

func sameMachine(a, b v1.Platform) bool { return a.OS == b.OS && a.Architecture == b.Architecture }

func wrongPlatform(want v1.Platform, offered ...string) error {
	return store.Errorf(store.ErrNotFound, "the image is not for %s but for %.300s; --platform picks one of those",
		want, strings.Join(offered, ", "))
}
