// Package cnab reads Cloud Native Application Bundles and is the client of CNAB
// repositories and of their search. The hub shares its formats; docs/hub/cnab.md
// describes them. A pull gives out nothing before its digest, its name, its
// version and its signature have been checked.
package cnab

import (
	"regexp"
	"strings"

	"github.com/Masterminds/semver/v3"

	"karapace.org/karapace/store"
)

// CapabilitiesHeader lists on GET / what a server supports.
const CapabilitiesHeader = "CNAB-Capabilities"

// The capabilities that the client looks for.
const (
	CanSearch      = "search"
	CanSmart       = "smart-proto"
	CanUploadThin  = "upload-thin-bundle"
	CanUploadThick = "upload-thick-bundle"
)

// Service is an operation of the smart protocol.
type Service string

// The services.
const (
	FetchService  Service = "fetch-bundle"
	UploadService Service = "upload-bundle"
)

// MediaType is the Content-Type of the service's answers.
func (s Service) MediaType() string { return "application/x-" + string(s) + "-advertisement" }

// Name is a bundle's name, which is also that of its repository.
type Name string

// Version is a bundle's semantic version, as the bundle writes it.
type Version string

var namePattern = regexp.MustCompile(`^\w[\w-]*(\.\w[\w-]*)*$`)

const maxName = 200

// ParseName also takes slashes for the dots between name spaces, as URLs may have them.
func ParseName(text string) (Name, error) {
	name := strings.ReplaceAll(text, "/", ".")
	if len(name) > maxName || !namePattern.MatchString(name) {
		return "", store.Errorf(store.ErrInvalid,
			"%.80q is not a bundle's name: write one such as acme.shop, in at most %d letters, digits, '_', "+
				"'-' and '.'", text, maxName)
	}
	return Name(name), nil
}

// Refs is info/refs, and the advertisement of a service. Its digests are hex.
type Refs struct {
	// Tags leads to each version's descriptor, and Archives to its thick bundle if there is one.
	Tags     map[Version]string `json:"refs/tags"`
	Archives map[Version]string `json:"refs/archives,omitempty"`
	// Descriptors holds the latest descriptor by digest. Only the smart protocol has it.
	Descriptors map[string][]byte `json:"descriptors,omitempty"`
}

// Latest returns the highest release, or else the highest pre-release, or else "".
func (r Refs) Latest() (latest Version) {
	var best *semver.Version
	for version := range r.Tags {
		v, err := semver.NewVersion(string(version))
		if err != nil {
			continue
		}
		better := best == nil || v.GreaterThan(best) || v.Equal(best) && version > latest
		if best != nil && (v.Prerelease() == "") != (best.Prerelease() == "") {
			better = v.Prerelease() == ""
		}
		if better {
			best, latest = v, version
		}
	}
	return latest
}

// Add records a bundle, and reports whether that changed anything. A version
// never changes, except that a thin one may gain its archive.
func (r *Refs) Add(b Bundle) (bool, error) {
	descriptor, archive := r.Tags[b.Version], r.Archives[b.Version]
	if descriptor != "" && descriptor != b.DescriptorDigest() ||
		archive != "" && b.ArchiveDigest != "" && archive != b.ArchiveDigest {
		return false, store.Errorf(store.ErrExists, "%s %s is already published with other content; raise the version",
			b.Name, b.Version)
	}
	if r.Tags == nil {
		r.Tags = map[Version]string{}
	}
	if r.Archives == nil {
		r.Archives = map[Version]string{}
	}
	r.Tags[b.Version] = b.DescriptorDigest()
	if b.ArchiveDigest != "" {
		r.Archives[b.Version] = b.ArchiveDigest
	}
	return descriptor == "" || archive != r.Archives[b.Version], nil
}

// SearchPage is an answer of /search. Each map leads from a name to a URL.
type SearchPage struct {
	APIVersion   string            `json:"apiVersion"`
	Bundles      map[string]string `json:"bundles"`
	Environments map[string]string `json:"environments"`
	Images       map[string]string `json:"images"`
	// Packages has names such as npm:@team/ui and maven:com.example/app.
	Packages map[string]string `json:"packages"`
	// Results is all of the above, best first.
	Results []Result `json:"results"`
	Page    int      `json:"page"`
	Pages   int      `json:"pages"`
	Total   int      `json:"total"`
}

// Result is one repository that a search found.
type Result struct {
	// Kind is bundle, environment, image, npm or maven.
	Kind string `json:"kind"`
	Name string `json:"name"`
	// Version is the latest version, or the tag that was pushed last.
	Version     string `json:"version"`
	Description string `json:"description"`
	URL         string `json:"url"`
}
