package ctl

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/spelling"
)

// withSuggestion adds to a NotFound the environment or the remote that the user probably meant.
func withSuggestion(in *invocation, err error) error {
	if !errors.Is(err, dbusapi.NotFound) {
		return err
	}

	for _, typed := range append(in.Args().Slice(), in.String("remote")) {
		var known []candidate
		switch {
		case strings.Contains(err.Error(), fmt.Sprintf("no environment %q", typed)):
			known = environmentCandidates(in.ctx, in.daemon)
		case strings.Contains(err.Error(), fmt.Sprintf("no remote called %q", typed)):
			known = remoteCandidates(in.ctx, in.daemon)
		}

		var names []string
		for _, c := range known {
			names = append(names, c.word)
		}
		if meant := spelling.Suggest(typed, names); meant != "" && !slices.Contains(names, typed) {
			return fmt.Errorf("%w. Did you mean %s?", err, meant)
		}
	}
	return err
}
