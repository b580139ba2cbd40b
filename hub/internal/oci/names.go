package oci

import (
	"regexp"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
)

const nameComponent = `[a-z0-9]+(?:(?:\.|_|__|-+)[a-z0-9]+)*`

var (
	namePattern = regexp.MustCompile(`^` + nameComponent + `(?:/` + nameComponent + `)*$`)
	tagPattern  = regexp.MustCompile(`^[a-zA-Z0-9_][a-zA-Z0-9._-]{0,127}$`)
)

// ParseRepo accepts the names that the specification allows.
func ParseRepo(name string) (storage.Repo, error) {
	if len(name) > 255 || !namePattern.MatchString(name) {
		return storage.Repo{}, invalid("NAME_INVALID", "%.80q is not a repository name: use up to 255 lower-case letters and digits, joined by '/', '.', '_' or '-'", name)
	}
	return storage.Repo{Protocol: storage.Images, Name: name}, nil
}

func parseDigest(text string) (storage.Digest, error) {
	digest, err := storage.ParseDigest(text)
	if err != nil {
		return digest, invalid("DIGEST_INVALID", "%v", err)
	}
	return digest, nil
}

// Reference names a manifest by its digest or by a tag.
type Reference struct {
	digest storage.Digest
	tag    string
}

// ParseReference accepts a digest or a tag.
func ParseReference(text string) (Reference, error) {
	if strings.Contains(text, ":") {
		digest, err := parseDigest(text)
		return Reference{digest: digest}, err
	}
	if !tagPattern.MatchString(text) {
		return Reference{}, invalid("MANIFEST_INVALID", "%.80q is not a tag: use up to 128 letters, digits, '.', '_' and '-'", text)
	}
	return Reference{tag: text}, nil
}

func (r Reference) String() string {
	if r.tag != "" {
		return r.tag
	}
	return r.digest.String()
}

func (r Reference) entryName() string {
	if r.tag != "" {
		return storage.TagPrefix + r.tag
	}
	return manifestPrefix + r.digest.String()
}
