package langpkg

import (
	"encoding/json"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/daemon/internal/merge"
)

// Cargo lists what it has installed twice, under keys of the form "NAME VERSION (SOURCE)".
const (
	cratesTOML = ".crates.toml"
	cratesJSON = ".crates2.json"
)

type listedCrates struct {
	Programs map[string][]string `toml:"v1"`
}

func crates(s site) map[string]installed {
	var listed listedCrates
	if !s.has(cratesTOML) || toml.Unmarshal([]byte(s.text(cratesTOML)), &listed) != nil {
		return nil
	}

	found := map[string]installed{}
	for _, key := range slices.Sorted(maps.Keys(listed.Programs)) {
		words, programs := strings.Fields(key), s.files(path.Join(s.dir, "bin"), listed.Programs[key])
		if len(words) > 1 && len(programs) > 0 {
			found[words[0]] = installed{words[1], programs[0], append(found[words[0]].paths, programs...)}
		}
	}
	return found
}

// MergeIndex merges a file in which a manager lists all its packages. It returns false for any other file.
func MergeIndex(name string, base, mine, theirs []byte) ([]byte, bool) {
	switch {
	case path.Base(name) == cratesTOML:
		return mergeListing(base, mine, theirs, "v1", toml.Unmarshal, toml.Marshal)
	case path.Base(name) == cratesJSON:
		return mergeListing(base, mine, theirs, "installs", json.Unmarshal, json.Marshal)
	case strings.HasSuffix(name, "/node_modules/.package-lock.json"):
		// npm reads the folders themselves if this shortcut does not list them all.
		return []byte("{}\n"), true
	}
	return nil, false
}

// mergeListing merges one table of a document crate by crate. What cargo says of a crate is passed on unread.
func mergeListing(base, mine, theirs []byte, table string,
	decode func([]byte, any) error, encode func(any) ([]byte, error),
) ([]byte, bool) {
	var sides [3][]merge.Record
	for i, data := range [][]byte{base, mine, theirs} {
		var document map[string]map[string]any
		if len(data) > 0 && decode(data, &document) != nil {
			return nil, false
		}

		for _, key := range slices.Sorted(maps.Keys(document[table])) {
			entry, err := json.Marshal(map[string]any{key: document[table][key]})
			if err != nil {
				return nil, false
			}
			crate, _, _ := strings.Cut(key, " ")
			sides[i] = append(sides[i], merge.Record{Key: crate, Text: string(entry)})
		}
	}

	entries := map[string]any{}
	for _, record := range (merge.Format{}).MergeRecords(sides[0], sides[1], sides[2]) {
		for stream := json.NewDecoder(strings.NewReader(record.Text)); stream.More(); {
			if stream.Decode(&entries) != nil {
				return nil, false
			}
		}
	}

	merged, err := encode(map[string]any{table: entries})
	return merged, err == nil
}
