package wire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// MaxRegistrySize is the limit on a registry document: about 250,000 tags.
const MaxRegistrySize = 64 << 20

// Ref is a tagged name, NAME@TAG.
type Ref struct{ Name, Tag string }

// maxPart limits a tag and each part of a name. In the patterns it would cost every daemon 400 kB.
const maxPart = 128

var (
	namePattern = regexp.MustCompile(`^[A-Za-z0-9_-][A-Za-z0-9_.-]*(/[A-Za-z0-9_-][A-Za-z0-9_.-]*){0,3}$`)
	tagPattern  = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.+-]*$`)
)

// ParseRef accepts NAME or NAME@TAG; the tag defaults to "latest". A name may
// have folders in front, as in team/dev.
func ParseRef(s string) (Ref, error) {
	name, tag, tagged := strings.Cut(s, "@")
	if !tagged {
		tag = "latest"
	}
	tooLong := func(part string) bool { return len(part) > maxPart }
	parts := append(strings.Split(name, "/"), tag)
	if !namePattern.MatchString(name) || !tagPattern.MatchString(tag) || slices.ContainsFunc(parts, tooLong) {
		return Ref{}, store.Errorf(store.ErrInvalid,
			"%.80q is not a valid reference: write NAME or NAME@TAG with up to %d letters, digits, '_', "+
				"'.' and '-' in each part", s, maxPart)
	}
	return Ref{Name: name, Tag: tag}, nil
}

func (r Ref) String() string { return r.Name + "@" + r.Tag }

// Entry is what a tag points at.
type Entry struct {
	EnvID    store.EnvID     `json:"env_id"`
	ShortID  string          `json:"short_id"`
	Name     *string         `json:"name"`
	PushedAt store.Timestamp `json:"pushed_at"`
	// Signature is empty for a tag that is not signed.
	Signature Signature `json:"signature,omitempty"`
}

// NewEntry returns the entry for an environment pushed at a moment.
func NewEntry(env store.Metadata, at time.Time) Entry {
	entry := Entry{EnvID: env.ID, ShortID: env.ID.Short(), PushedAt: store.TimestampOf(at)}
	if env.Name != "" {
		entry.Name = new(string(env.Name))
	}
	return entry
}

// Registry is a remote's tags. Keys stay as they were written, since the
// original accepts any text as a tag and a rewrite must not lose those.
type Registry struct {
	Entries map[string]Entry `json:"entries"`
}

// ParseRegistry decodes a registry document, also one that an editor has saved.
func ParseRegistry(data []byte) (Registry, error) {
	if len(data) > MaxRegistrySize {
		return Registry{}, store.Errorf(store.ErrIntegrity, "the registry is over the limit of %d MiB",
			MaxRegistrySize>>20)
	}
	var r Registry
	text, err := textfile.Decode(data)
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if line := textfile.JSONErrorLine(text, err); line > 0 {
		err = fmt.Errorf("line %d: %w", line, err)
	}
	if err != nil {
		return Registry{}, store.Errorf(store.ErrIntegrity, "the registry is not valid: %v", err)
	}
	if r.Entries == nil {
		return Registry{}, store.Errorf(store.ErrIntegrity, `the registry is not valid: it has no "entries"%s`,
			misspelt(text, anyKey))
	}
	for key, entry := range r.Entries {
		if entry.EnvID.IsZero() {
			return Registry{}, store.Errorf(store.ErrIntegrity, "the registry is not valid: %.80q has no env_id%s",
				key, misspelt(text, textKey))
		}
	}
	return r, nil
}

var knownKeys = []string{"entries", "env_id", "short_id", "name", "pushed_at", "signature"}

var (
	anyKey  = regexp.MustCompile(`"([^"]*)"\s*:`)
	textKey = regexp.MustCompile(`"([^"]*)"\s*:\s*"`)
)

// misspelt points at the first unknown key. Those are allowed, but explain a key that is missing.
func misspelt(text []byte, keys *regexp.Regexp) string {
	for _, match := range keys.FindAllSubmatchIndex(text, 10_000) {
		key := string(text[match[2]:match[3]])
		if !slices.Contains(knownKeys, strings.ToLower(key)) {
			return fmt.Sprintf(", and line %d has the unknown key %.80q", textfile.LineAt(text, match[0]), key)
		}
	}
	return ""
}

// Encode returns the document as the original writes it.
func (r Registry) Encode() []byte {
	if r.Entries == nil {
		r.Entries = map[string]Entry{}
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(r); err != nil {
		panic(err) // An entry holds only strings.
	}
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

// Lookup finds a tag. A key without "@" counts as that name's latest.
func (r Registry) Lookup(ref Ref) (Entry, bool) {
	entry, ok := r.Entries[ref.String()]
	if !ok && ref.Tag == "latest" {
		entry, ok = r.Entries[ref.Name]
	}
	return entry, ok
}

// Set points a tag at an entry.
func (r *Registry) Set(ref Ref, entry Entry) {
	if r.Entries == nil {
		r.Entries = map[string]Entry{}
	}
	r.Delete(ref)
	r.Entries[ref.String()] = entry
}

// Delete removes a tag and reports whether it was there.
func (r *Registry) Delete(ref Ref) bool {
	_, found := r.Lookup(ref)
	delete(r.Entries, ref.String())
	if ref.Tag == "latest" {
		delete(r.Entries, ref.Name)
	}
	return found
}

// Refs returns the tags that can be named by a Ref, sorted.
func (r Registry) Refs() []Ref {
	unique := map[Ref]bool{}
	for key := range r.Entries {
		if ref, err := ParseRef(key); err == nil {
			unique[ref] = true
		}
	}
	return slices.SortedFunc(maps.Keys(unique), func(a, b Ref) int { return strings.Compare(a.String(), b.String()) })
}
