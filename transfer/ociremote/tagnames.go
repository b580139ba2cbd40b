package ociremote

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// A repository has three kinds of tag:
//
//	NAME--TAG                 a user's tag, NAME@TAG
//	metadata-ID, object-KEY   a lookup tag, which finds a blob by our key for it
//	pushed-ID-TIME-DIGEST     a summary tag, which says what the manifest of a user's tag says
//
// Only the first kind has two hyphens in a row.

const (
	maxTagLength = 128
	separator    = "--"
)

// userTag is NAME--TAG, with a hash added where that is no valid tag or could mean two things.
func userTag(ref wire.Ref) string {
	tag := ref.Name + separator + ref.Tag
	isValid := len(tag) <= maxTagLength && !strings.ContainsAny(tag, "/+") && tag[0] != '-'
	if isValid && strings.LastIndex(tag, separator) == strings.Index(tag, separator) {
		return tag
	}

	readable := strings.NewReplacer("/", "_", "+", "_").Replace(tag)
	return fmt.Sprintf("_%.100s--%.16s", readable, store.Sum([]byte(ref.String())))
}

func mayBeUserTag(tag string) bool { return strings.Contains(tag, separator) }

var hashedTag = regexp.MustCompile(`^_(.*)--[0-9a-f]{16}$`)

// maxGuesses bounds the readings of a tag that parseUserTag tries.
const maxGuesses = 256

// parseUserTag is the reverse of userTag. ok is false where the tag does not tell, as
// when it was cut short; the manifest then does.
func parseUserTag(tag string) (ref wire.Ref, ok bool) {
	guesses := []string{strings.Replace(tag, separator, "@", 1)}
	if hashed := hashedTag.FindStringSubmatch(tag); hashed != nil {
		guesses = readings(hashed[1])
	}

	for _, guess := range guesses {
		if ref, err := wire.ParseRef(guess); err == nil && userTag(ref) == tag {
			return ref, true
		}
	}
	return wire.Ref{}, false
}

// readings returns the references that NAME--TAG may stand for, if each "_" may have been "/" or "+".
func readings(readable string) []string {
	name, tag, _ := strings.Cut(readable, separator)
	found := []string{name + "@" + tag}

	for i, character := range found[0] {
		if character != '_' || len(found) >= maxGuesses {
			continue
		}
		replaced := "/"
		if i > len(name) {
			replaced = "+"
		}
		for _, earlier := range found {
			found = append(found, earlier[:i]+replaced+earlier[i+1:])
		}
	}
	return found
}

func lookupTag(blob wire.Blob) string {
	return strings.ToLower(string(blob.Kind)) + "-" + blob.Key.String()
}

func parseLookupTag(tag string) (wire.Blob, bool) {
	_, digits, _ := strings.Cut(tag, "-")
	key, err := store.ParseDigest(digits)

	for _, kind := range []wire.Kind{wire.Metadata, wire.Object} {
		if blob := (wire.Blob{Kind: kind, Key: key}); err == nil && lookupTag(blob) == tag {
			return blob, true
		}
	}
	return wire.Blob{}, false
}

// summary is a second tag on the manifest of a user's tag. With it a listing needs only
// each tag's digest, and not its manifest, whose download Docker Hub counts as a pull.
type summary struct {
	id       store.EnvID
	pushedAt time.Time
	manifest shortDigest
}

// shortDigest is as much of a manifest's digest as fits in a summary tag.
type shortDigest string

func shorten(digest v1.Hash) shortDigest { return shortDigest(fmt.Sprintf("%.32s", digest.Hex)) }

func (s summary) tag() string {
	return fmt.Sprintf("pushed-%s-%d-%s", s.id, max(s.pushedAt.UnixNano(), 0), s.manifest)
}

func parseSummaryTag(tag string) (summary, bool) {
	fields := strings.Split(tag, "-")
	if len(fields) != 4 {
		return summary{}, false
	}

	id, idErr := store.ParseEnvID(fields[1])
	nanoseconds, timeErr := strconv.ParseInt(fields[2], 10, 64)
	s := summary{id: id, pushedAt: time.Unix(0, nanoseconds), manifest: shortDigest(fields[3])}
	return s, idErr == nil && timeErr == nil && !id.IsZero() && s.tag() == tag
}
