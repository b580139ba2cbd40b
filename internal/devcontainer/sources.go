package devcontainer

import (
	"bytes"
	"cmp"
	"encoding/json"
	"path"

	"github.com/tailscale/hujson"
)

// SourcesOf returns the Dockerfile or the Compose files that a devcontainer.json names, from
// the folder that name starts in. It returns none for a text that cannot be read.
func SourcesOf(name string, text []byte) (files []string) {
	var named struct {
		Build struct {
			Dockerfile string `json:"dockerfile"`
		} `json:"build"`
		Dockerfile   string `json:"dockerFile"`
		ComposeFiles List   `json:"dockerComposeFile"`
	}
	if IsTooNested(text) {
		return nil
	}
	// A comment on the last line needs its end.
	text, err := hujson.Standardize([]byte(string(text) + "\n"))
	if err != nil || json.Unmarshal(text, &named) != nil {
		return nil
	}

	for _, file := range append(named.ComposeFiles, cmp.Or(named.Build.Dockerfile, named.Dockerfile)) {
		if file != "" {
			files = append(files, path.Join(path.Dir(name), file))
		}
	}
	return files
}

// MaxNesting is far beyond any editor's settings. The parser has no limit of its own.
const MaxNesting = 10_000

// IsTooNested reports whether a devcontainer.json may be past MaxNesting.
func IsTooNested(text []byte) bool {
	return bytes.Count(text, []byte("["))+bytes.Count(text, []byte("{")) > MaxNesting
}
