package ctl

import (
	"errors"
	"os"
	"slices"

	"karapace.org/karapace/dbusapi"
)

// envAndCommand reads [ENV] [-- COMMAND...]. Without ENV, it is the environment of the project that the user is in.
func envAndCommand(in *invocation) (env string, command []string, err error) {
	// The parser has dropped the "--", so only the original line tells whether anything came before it.
	dashes := slices.Index(os.Args, "--")
	allAfterDashes := dashes >= 0 && len(os.Args[dashes+1:]) == in.NArg()
	if in.NArg() > 0 && !allAfterDashes {
		return in.arg(0), in.Args().Tail(), nil
	}

	folder, err := openSource(".")
	if err != nil {
		return "", nil, err
	}
	defer folder.Close()

	env, err = in.daemon.BuiltFrom(in.ctx, folder)
	if errors.Is(err, dbusapi.NotFound) {
		err = usageError("missing ENV: %v", err)
	}
	return env, in.Args().Slice(), err
}
