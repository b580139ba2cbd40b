package layertar

import (
	"path"
	"strings"
)

// maxExclusions bounds the work for each path.
const maxExclusions = 1000

// exclusion is one pattern of CaptureOptions.Exclude.
type exclusion struct {
	text, glob string
	fromRoot   bool
	matched    bool
}

// exclusions counts what its patterns leave out.
type exclusions struct {
	patterns    []exclusion
	paths, work int64
}

func parseExclusions(texts []string) (*exclusions, error) {
	if len(texts) > maxExclusions {
		return nil, refused("there are more than the limit of %d patterns to exclude; name whole folders",
			maxExclusions)
	}

	var parsed exclusions
	for _, text := range texts {
		glob := strings.TrimPrefix(path.Clean("/"+text), "/")
		if _, err := path.Match(glob, ""); err != nil || glob == "" {
			return nil, refused(
				"%.200q is not a pattern to exclude; give a path such as /root/.ssh, or a name such as *.pem", text)
		}
		fromRoot := strings.Contains(strings.TrimRight(text, "/"), "/")
		parsed.patterns = append(parsed.patterns, exclusion{text: text, glob: glob, fromRoot: fromRoot})
	}
	return &parsed, nil
}

// takes reports whether a path is left out.
func (e *exclusions) takes(name string) bool {
	taken := false
	for i := range e.patterns {
		pattern := &e.patterns[i]
		subject := name
		if !pattern.fromRoot {
			subject = path.Base(name)
		}
		// A name that has a bracket or a star in it may also be given as it is.
		if fits, _ := path.Match(pattern.glob, subject); fits || pattern.glob == subject {
			pattern.matched, taken = true, true
		}
	}

	if taken {
		e.paths++
		if !IsCache(name) {
			e.work++
		}
	}
	return taken
}

func (e *exclusions) unmatched() (texts []string) {
	for _, pattern := range e.patterns {
		if !pattern.matched {
			texts = append(texts, pattern.text)
		}
	}
	return texts
}
