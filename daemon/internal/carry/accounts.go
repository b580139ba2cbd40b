package carry

import (
	"errors"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/merge"
	"karapace.org/karapace/store/layertar"
)

const (
	passwdFile = "/etc/passwd"
	groupFile  = "/etc/group"
)

var accountTables = map[string]merge.Table{
	passwdFile: merge.Passwd, groupFile: merge.Group, "/etc/shadow": merge.Shadow, "/etc/gshadow": merge.GShadow,
}

// accountTable also knows the backups, such as /etc/passwd-, which every tool that adds an account writes.
func accountTable(name string) (merge.Table, bool) {
	table, found := accountTables[strings.TrimSuffix(name, "-")]
	return table, found
}

func isAccountFile(name string) bool {
	_, found := accountTable(name)
	return found
}

func isAccountBackup(name string) bool { return isAccountFile(name) && strings.HasSuffix(name, "-") }

// renumbering holds the accounts whose numbers differ between the user's tree and the new one.
type renumbering struct {
	users, groups merge.Renumbering
}

func renumber(step Step, onto *filetree.Tree) (renumbering, error) {
	var failure error
	renumberFile := func(name string) merge.Renumbering {
		base, _, errBase := step.Before.Get(name).Bytes(merge.MaxSize)
		mine, _, errMine := step.After.Get(name).Bytes(merge.MaxSize)
		theirs, _, errTheirs := onto.Get(name).Bytes(merge.MaxSize)

		failure = errors.Join(failure, errBase, errMine, errTheirs)
		return merge.Renumber(base, mine, theirs)
	}

	accounts := renumbering{users: renumberFile(passwdFile), groups: renumberFile(groupFile)}
	return accounts, failure
}

// of returns a file of the user's tree with the numbers that its owner has in the new one.
func (r renumbering) of(node *filetree.Node) *filetree.Node {
	if node == nil {
		return nil
	}

	uid, gid, ok := layertar.ParseOwnerAttribute([]byte(node.Attributes[layertar.OwnerAttributeName]))
	if !ok || r.users.Of(uid) == uid && r.groups.Of(gid) == gid {
		return node
	}

	node = node.Copy()
	node.Attributes[layertar.OwnerAttributeName] = layertar.OwnerAttribute(r.users.Of(uid), r.groups.Of(gid))
	return node
}
