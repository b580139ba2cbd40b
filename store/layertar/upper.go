package layertar

import (
	"context"
	"io"
	"os"
)

// Upper is an overlay's upper folder.
type Upper struct {
	Dir *os.File
	// MountPoints were made for the sandbox, and are no change while they stay as they were made.
	MountPoints []MountPoint
	// Owners is for a caller that is root in a user namespace in which the user is 0.
	// A file of any other owner is then packed with that in the attribute OwnerAttributeName.
	Owners bool
}

// Pack writes the changes as a layer. Without keepTimes, the same files give the same bytes.
func (u Upper) Pack(ctx context.Context, w io.Writer, keepTimes bool) (Report, error) {
	return u.pack(newWriter(ctx, w, timesFor(keepTimes)), &exclusions{})
}

// CaptureOptions adjusts Capture.
type CaptureOptions struct {
	// Exclude leaves out the paths that fit any of these patterns, with all that is below
	// them. They are those of path.Match. One with a slash before its end is a path from
	// the root, such as /root/.ssh or tmp/*; any other is a name in any folder, such as *.pem.
	Exclude []string
	// Outline leaves out the content of each file that can be read where it lies, and
	// gives its size in the record OutlineSize. The result is not a layer, and is never stored.
	Outline bool
}

// Captured tells what Capture did.
type Captured struct {
	Report
	// Excluded counts the paths that were left out, and ExcludedWork those that are no caches.
	Excluded, ExcludedWork int64
	// Unmatched are the patterns that fitted nothing.
	Unmatched []string
}

// Capture writes a user's work as a layer. It keeps modification times to the
// nanosecond, because make, Python and others tell by them what is out of date.
func (u Upper) Capture(ctx context.Context, w io.Writer, opts CaptureOptions) (Captured, error) {
	excluded, err := parseExclusions(opts.Exclude)
	if err != nil {
		return Captured{}, err
	}

	out := newWriter(ctx, w, exactTimes)
	out.outline = opts.Outline
	report, err := u.pack(out, excluded)
	return Captured{report, excluded.paths, excluded.work, excluded.unmatched()}, err
}

func (u Upper) pack(w *writer, excluded *exclusions) (Report, error) {
	unused := u.unusedMountPoints()
	p := packer{writer: w, deletions: true, owners: u.Owners}
	p.omit = func(path string) bool { return unused[path] || excluded.takes(path) }
	return p.tree(u.Dir)
}
