// Package baseimage reads what a manifest names as its base, for `build` and for `new` alike.
package baseimage

import (
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/spelling"
)

// Kind is where a base comes from.
type Kind string

// The kinds of base.
const (
	// Registry is an image in a registry; Location is its name.
	Registry Kind = "registry"
	// Layout is an OCI layout or an image archive; Location is PATH or PATH:TAG.
	Layout Kind = "layout"
	// TarFile and TarURL are a tar of a root file system.
	TarFile Kind = "file"
	TarURL  Kind = "url"
	// Environment is another environment of the store.
	Environment Kind = "env"
	// Recipe is a Dockerfile or a devcontainer.json, whose image the caller builds.
	Recipe Kind = "recipe"
)

// Base is what base.image names. Two spellings of one base are equal.
type Base struct {
	Kind     Kind
	Location string
}

// distribution is a family of official images.
type distribution struct {
	repository string
	// tag is the one that the name stands for without a release.
	tag string
}

// distributions has the names of the original Karapace, with the releases that it gives them.
var distributions = map[string]distribution{
	"debian":              {"debian", "bookworm"},
	"ubuntu":              {"ubuntu", "noble"},
	"fedora":              {"fedora", "41"},
	"arch":                {"archlinux", "latest"},
	"archlinux":           {"archlinux", "latest"},
	"rolling":             {"opensuse/tumbleweed", "latest"},
	"opensuse":            {"opensuse/tumbleweed", "latest"},
	"tumbleweed":          {"opensuse/tumbleweed", "latest"},
	"opensuse/tumbleweed": {"opensuse/tumbleweed", "latest"},
	"leap":                {"opensuse/leap", "15.6"},
	"opensuse/leap":       {"opensuse/leap", "15.6"},
}

// currentReleases are what a new manifest starts from, by repository. They move on with each release of Karapace.
var currentReleases = map[string]string{"debian": "trixie", "ubuntu": "26.04", "fedora": "44", "opensuse/leap": "16.0"}

// WithCurrentRelease adds today's release to the bare name of a distribution, which alone stands for an old one.
func WithCurrentRelease(text string) string {
	family := strings.ToLower(text)
	if release := currentReleases[distributions[family].repository]; release != "" {
		return family + "/" + release
	}
	return text
}

var ubuntuCodenames = map[string]string{"20.04": "focal", "22.04": "jammy", "24.04": "noble", "24.10": "oracular"}

var tarName = regexp.MustCompile(`(?i)\.(tar(\.(gz|xz|zst|bz2))?|tgz|txz)$`)

// Parse reads the value of base.image.
func Parse(text string) (Base, error) {
	scheme, rest, _ := strings.Cut(text, ":")

	switch scheme = strings.ToLower(scheme); {
	case scheme == "docker":
		return registryBase(strings.TrimPrefix(rest, "//"))
	case scheme == "http" || scheme == "https":
		return urlBase(text)
	case scheme == "env" && rest != "":
		return Base{Environment, rest}, nil
	case scheme == "oci" || scheme == "oci-archive" || scheme == "docker-archive":
		if strings.HasPrefix(rest, "//") {
			return Base{}, errors.New("for an image in a registry write docker://HOST/IMAGE:TAG")
		}
		return localBase(Layout, rest)
	case strings.Contains(text, "://"):
		return Base{}, fmt.Errorf("%.20s:// is not known; %s", scheme, baseForms)
	case devcontainer.IsRecipe(text):
		return localBase(Recipe, text)
	case tarName.MatchString(text) || strings.IndexAny(text, "./~") == 0:
		return localBase(TarFile, text)
	}
	return officialBase(strings.ToLower(text))
}

const baseForms = "write a distribution, docker://IMAGE, oci:DIR, the path or URL of a tar, env:NAME, " +
	"or the path of a Dockerfile or a devcontainer.json"

// officialBase reads DISTRIBUTION, DISTRIBUTION/RELEASE or DISTRIBUTION:RELEASE.
func officialBase(text string) (Base, error) {
	family, release := text, ""
	if _, whole := distributions[text]; !whole {
		if i := strings.LastIndexAny(text, "/:"); i > 0 {
			family, release = text[:i], text[i+1:]
		}
	}

	known, found := distributions[family]
	if !found {
		closest := spelling.Nearest(family, slices.Sorted(maps.Keys(distributions)))
		return Base{}, fmt.Errorf("%.80q is not a distribution that Karapace knows (the nearest is %q); %s", text, closest, baseForms)
	}

	if codename := ubuntuCodenames[release]; family == "ubuntu" && codename != "" {
		release = codename
	}
	if release == "" {
		release = known.tag
	}
	return registryBase(known.repository + ":" + release)
}

func registryBase(image string) (Base, error) {
	reference, err := name.ParseReference(image)
	if err != nil {
		// The text is not quoted, since it may have a password in it.
		return Base{}, errors.New("that is not an image's name; write docker://HOST/IMAGE:TAG, with IMAGE in lower case")
	}
	return Base{Registry, reference.Name()}, nil
}

func urlBase(text string) (Base, error) {
	address, err := url.Parse(text)
	if err != nil || address.Host == "" {
		return Base{}, errors.New("that is not a URL; write https://HOST/PATH")
	}
	if address.User != nil {
		return Base{}, errors.New("a password in the URL would be stored and pushed with the environment; download the tar, and name its path")
	}
	return Base{TarURL, address.String()}, nil
}

func localBase(kind Kind, location string) (Base, error) {
	cleaned, err := LocalPath(location)
	if err != nil {
		return Base{}, fmt.Errorf("%w, or `karapacectl import` it and write env:NAME", err)
	}
	return Base{kind, cleaned}, nil
}

// LocalPath checks a path below the manifest's folder.
func LocalPath(text string) (string, error) {
	if text == "" {
		return "", errors.New("a path is empty; write . for the manifest's folder")
	}
	if !filepath.IsLocal(text) || strings.HasPrefix(text, "~/") {
		return "", fmt.Errorf("%.200q is not a relative path inside the manifest's folder, and a manifest may read nothing else; move it there", text)
	}
	return path.Clean(text), nil
}
