package packages

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"regexp"
	"strings"
)

// steadyTime is 2 January 1980: zip files know no date before that year, and day 0 means "expired" in /etc/shadow.
const steadyTime = "315619200"

// SourceDateEpoch is the variable from which many programs, rpm among them, take the time that they write into files.
const SourceDateEpoch = "SOURCE_DATE_EPOCH=" + steadyTime

// steadyEnv makes the output parsable, and keeps the clock and chance out of what packages' scripts write.
var steadyEnv = []string{"LC_ALL=C.UTF-8", "TZ=UTC", SourceDateEpoch, "PYTHONHASHSEED=0", "PYTHONDONTWRITEBYTECODE=1"}

// unsteady is a manager's record that would differ between two installations of the same files.
type unsteady struct {
	// files is a pattern of path.Match.
	files string
	// What matches varying is replaced by steady. Without it, the installation's changes to the files are dropped.
	varying *regexp.Regexp
	steady  string
}

// makeSteady edits the records that an installation left in the upper folder.
func (m *manager) makeSteady(ctx context.Context, sys System) error {
	if m.afterInstall != nil {
		if err := sys.Run(ctx, Command{Args: m.afterInstall, Env: steadyEnv, NoNetwork: true}); err != nil {
			return err
		}
	}

	upper, err := os.OpenRoot(sys.Upper())
	if err != nil {
		return err
	}
	defer upper.Close()

	for _, record := range m.unsteady {
		names, _ := fs.Glob(upper.FS(), strings.TrimPrefix(record.files, "/")) // The patterns are constants.
		for _, name := range names {
			if info, statErr := upper.Lstat(name); statErr == nil && info.Mode().IsRegular() {
				err = errors.Join(err, record.settle(sys, upper, name))
			}
		}
	}
	return err
}

func (u unsteady) settle(sys System, upper *os.Root, name string) error {
	if u.varying == nil {
		return upper.Remove(name)
	}
	text, err := sys.ReadFile(path.Join("/", name))
	if err != nil {
		return err
	}
	return upper.WriteFile(name, []byte(u.varying.ReplaceAllString(text, u.steady)), 0o644)
}
