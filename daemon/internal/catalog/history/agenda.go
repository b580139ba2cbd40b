package history

import (
	"strconv"

	"karapace.org/karapace/store"
)

// Schedule is an update that waits for the name's session to end. It has all that it takes without the remote.
type Schedule struct {
	Base store.Metadata `json:"base"`
	// Layers are the records of Base's layers, which GC may take meanwhile. It spares Objects.
	Layers  []LayerFile    `json:"layers"`
	Objects []store.Digest `json:"objects"`
	Pulled  *Link          `json:"pulled,omitempty"`

	Leftovers []store.EnvID `json:"leftovers,omitempty"`
	// Proxy holds NAME=VALUE, but never one with a password.
	Proxy          []string `json:"proxy,omitempty"`
	Without        []string `json:"without,omitempty"`
	AllowStranding bool     `json:"allow_stranding,omitempty"`
	AllowNetwork   bool     `json:"allow_network,omitempty"`
}

// LayerFile is a layer's record as the store has it.
type LayerFile struct {
	Key  store.LayerKey `json:"key"`
	Data []byte         `json:"data"`
}

// Conflict is one that a version began with. Whether it is still open shows in the version's files.
type Conflict struct {
	Path   Path   `json:"path"`
	Kind   string `json:"kind"`
	Beside Path   `json:"beside,omitempty"`
	Detail string `json:"detail,omitempty"`
}

// Path is one of an environment. It is stored with Go's escapes, since it need not be UTF-8.
type Path string

// MarshalText implements encoding.TextMarshaler.
func (p Path) MarshalText() ([]byte, error) {
	quoted := strconv.Quote(string(p))
	return []byte(quoted[1 : len(quoted)-1]), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Path) UnmarshalText(text []byte) error {
	name, err := strconv.Unquote(`"` + string(text) + `"`)
	*p = Path(name)
	return err
}

// These limits keep a record within its own, whatever an update meets.
const (
	maxConflictBytes         = 128 << 10
	maxVersionsWithConflicts = 8
)

// trimConflicts forgets those of old versions, and those past the limit.
func (r *Record) trimConflicts() {
	const overhead = 100

	for i := range r.Versions {
		version, room := &r.Versions[i], maxConflictBytes
		if i < len(r.Versions)-maxVersionsWithConflicts {
			version.Conflicts = nil
		}
		for n, c := range version.Conflicts {
			if room -= overhead + len(c.Path) + len(c.Beside) + len(c.Detail); room < 0 {
				version.Conflicts = version.Conflicts[:n]
				break
			}
		}
	}
}

// inherit gives a version that comes back the conflicts that it had, and ends a schedule that the move outdates.
func (r *Record) inherit(next *Version) {
	if earlier, found := r.Find(next.ID); found && next.Conflicts == nil && len(next.Carried) == 0 {
		next.Conflicts = earlier.Conflicts
	}

	// A commit leaves the base where it is, so the update is still wanted.
	if next.Event != Committed {
		r.Schedule, r.ScheduleProblem = nil, ""
	}
}
