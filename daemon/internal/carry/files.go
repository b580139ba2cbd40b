package carry

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/langpkg"
	"karapace.org/karapace/daemon/internal/merge"
	"karapace.org/karapace/daemon/internal/packages"
)

// lists are the files whose lines are a set, to which every installer appends.
var lists = []string{"/etc/shells", "/etc/subuid", "/etc/subgid", "/etc/ca-certificates.conf", "/etc/apt/sources.list"}

// keyrings are those to which apt-key adds, and their backups.
var keyrings = []string{"/etc/apt/trusted.gpg", "/etc/apt/trusted.gpg~"}

// mergeFile returns what a path should hold, when the user made it a file or a link and the new tree has current.
func (r *replay) mergeFile(target string, e edit, current *filetree.Node) (*filetree.Node, error) {
	theyKept, err := filetree.SameTree(current, e.before)
	if err != nil {
		return nil, err
	}
	// Account files are merged all the same, because numbers in them may have to change.
	hasAccounts := isAccountFile(e.path) && current.IsRegular()
	if theyKept && !hasAccounts {
		return e.after, nil
	}

	userKeptContent, errMine := filetree.SameContent(e.after, e.before)
	theyKeptContent, errTheirs := filetree.SameContent(current, e.before)
	agreed, errBoth := filetree.SameContent(current, e.after)
	if err := errors.Join(errMine, errTheirs, errBoth); err != nil {
		return nil, err
	}

	switch {
	case userKeptContent && (current == nil || current.Kind != e.after.Kind):
		return current, nil // Only a mode was changed, of a file that is no more.
	case current == nil:
		r.carrier.conflict(target, DeletedByBase, nil)
		return e.after, nil
	case userKeptContent || agreed:
		return mergeAccess(current.Copy(), e.before, e.after, current), nil
	case theyKeptContent && !current.IsDir() && !isAccountFile(e.path):
		return mergeAccess(e.after.Copy(), e.before, e.after, current), nil
	}

	if strings.HasPrefix(e.path, "/var/log/") && current.IsRegular() {
		return e.after, nil // A log of what happened here is worth more than one of how the base was made.
	}

	text, clean, err := r.mergeText(e, current)
	if err != nil {
		return nil, err
	}
	if text == nil {
		r.carrier.conflict(target, BothChanged, current)
		return e.after, nil
	}

	merged := e.after.WithBytes(text)
	switch {
	case !clean:
		merged.ModTime = time.Now()
		r.carrier.addConflict(Conflict{
			Path: target, Kind: BothChanged, theirs: current,
			Detail: "the lines that you both changed stay yours, and the new version's other changes are applied",
		})
	case !theyKeptContent && !isAccountBackup(e.path):
		merged.ModTime = time.Now()
		r.carrier.report.Merged = append(r.carrier.report.Merged, target)
	}
	return mergeAccess(merged, e.before, e.after, current), nil
}

// mergeText returns nil if nothing of the new version's can be applied. clean is false if only some of it is.
func (r *replay) mergeText(e edit, current *filetree.Node) (merged []byte, clean bool, err error) {
	base, hasBase, errBase := e.before.Bytes(merge.MaxSize)
	mine, hasMine, errMine := e.after.Bytes(merge.MaxSize)
	theirs, hasTheirs, errTheirs := current.Bytes(merge.MaxSize)
	if err := errors.Join(errBase, errMine, errTheirs); err != nil || !hasMine || !hasTheirs {
		return nil, false, err
	}

	switch table, isTable := accountTable(e.path); {
	case isTable:
		merged, clean = table.Merge(base, mine, theirs, r.accounts.users, r.accounts.groups)
	case slices.Contains(lists, e.path):
		merged, clean = merge.List(base, mine, theirs)
	case packages.Covers(keyrings, e.path):
		merged, clean = merge.Keyring.Merge(base, mine, theirs)
	case packages.Covers(certificateBundles, e.path):
		merged, clean = merge.Certificates.Merge(base, mine, theirs)
	default:
		merged, clean = langpkg.MergeIndex(e.path, base, mine, theirs)
	}
	if !clean && hasBase {
		merged, clean = merge.Text(base, mine, theirs)
	}
	if clean {
		return append([]byte{}, merged...), true, nil
	}

	if partly, ok := merge.TextKeepingMine(base, mine, theirs); ok && hasBase && !bytes.Equal(partly, mine) {
		return partly, false, nil
	}
	return nil, false, nil
}

// mergeAccess gives node the mode and attributes that both sides' changes make, and returns it.
func mergeAccess(node, base, mine, theirs *filetree.Node) *filetree.Node {
	if base == nil || base.Kind != mine.Kind || theirs.Kind != mine.Kind {
		node.Mode, node.Attributes = mine.Mode, mine.Attributes
		return node
	}

	node.Mode = merge.Value(base.Mode, mine.Mode, theirs.Mode)
	node.Attributes = map[string]string{}
	maps.Copy(node.Attributes, theirs.Attributes)

	for name := range base.Attributes {
		if _, kept := mine.Attributes[name]; !kept {
			delete(node.Attributes, name)
		}
	}
	for name, value := range mine.Attributes {
		if old, had := base.Attributes[name]; !had || old != value {
			node.Attributes[name] = value
		}
	}
	return node
}
