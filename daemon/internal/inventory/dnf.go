package inventory

import (
	"context"
	"fmt"
	"slices"

	"github.com/pelletier/go-toml/v2/unstable"

	"karapace.org/karapace/daemon/internal/inventory/sqlitefile"
	"karapace.org/karapace/internal/packagedb"
)

// Where dnf 5 and dnf 4 keep why each package was installed.
const (
	Dnf5State   = "/usr/lib/sysimage/libdnf5"
	Dnf4History = "/var/lib/dnf/history.sqlite"
)

// dnfDependencies counts a package of a group, or of no known reason, as asked for.
func dnfDependencies(ctx context.Context, tree Tree, list []Package) error {
	switch {
	case tree.Exists(Dnf5State + "/packages.toml"):
		return dnf5Dependencies(tree, list)
	case tree.Exists(Dnf4History):
		return withSQLite(tree, Dnf4History, func(db *sqlitefile.File) error { return dnf4Dependencies(ctx, db, list) })
	}
	return nil
}

func dnf5Dependencies(tree Tree, list []Package) error {
	dependencies, grouped := map[string]bool{}, map[string]bool{}

	err := readTOML(tree, Dnf5State+"/packages.toml", func(keys []string, value string) {
		if len(keys) == 3 && keys[2] == "reason" {
			dependencies[keys[1]] = value == "Dependency" || value == "Weak Dependency"
		}
	})
	if err != nil {
		return err
	}
	err = readTOML(tree, Dnf5State+"/groups.toml", func(keys []string, value string) {
		if len(keys) == 3 && keys[2] == "packages" {
			grouped[value] = true
		}
	})

	for i, p := range list {
		list[i].Requested = grouped[p.Name] || !dependencies[p.Name+"."+p.Arch]
	}
	return err
}

// readTOML calls visit with each string of a document and the keys that lead to it.
// It uses the bare parser, since the time of a decoder's search for doubled keys grows with their square.
func readTOML(tree Tree, name string, visit func(keys []string, value string)) error {
	const maxSize, maxKeys = 4 << 20, 4

	text, err := readUpTo(tree, name, maxSize)
	if err != nil {
		return err
	}

	below := func(keys []string, node *unstable.Node) []string {
		for parts := node.Key(); parts.Next() && len(keys) < maxKeys; {
			keys = append(slices.Clip(keys), string(parts.Node().Data))
		}
		return keys
	}
	var walk func(keys []string, node *unstable.Node)
	walk = func(keys []string, node *unstable.Node) {
		switch node.Kind {
		case unstable.String:
			visit(keys, string(node.Data))
		case unstable.KeyValue:
			walk(below(keys, node), node.Value())
		case unstable.Array, unstable.InlineTable:
			for children := node.Children(); children.Next(); {
				walk(keys, children.Node())
			}
		}
	}

	var parser unstable.Parser
	var table []string
	for parser.Reset([]byte(text)); parser.NextExpression(); {
		if node := parser.Expression(); node.Kind == unstable.KeyValue {
			walk(table, node)
		} else {
			table = below(nil, node)
		}
	}
	if err := parser.Error(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// The numbers of libdnf's history.
const (
	stateDone                              = 1
	reasonDependency, reasonWeakDependency = 1, 4
	actionRemove                           = 8
	// maxHistoryRows bounds each of its tables, which grow with every transaction.
	maxHistoryRows = 50 * packagedb.MaxPackages
)

// supersededActions mark the old side of a downgrade, a replacement, an upgrade and a reinstallation.
var supersededActions = []int64{3, 5, 7, 10}

// dnf4Dependencies takes each package's reason from the last finished step that has it.
func dnf4Dependencies(ctx context.Context, db *sqlitefile.File, list []Package) error {
	rows := func(table string, visit func(sqlitefile.Row)) error {
		count := 0
		return db.Rows(table, func(row sqlitefile.Row) error {
			if count++; count > maxHistoryRows {
				return fmt.Errorf("it has more steps than the limit of %d", maxHistoryRows)
			}
			visit(row)
			return ctx.Err()
		})
	}

	installed := map[nameArch]*Package{}
	for i, p := range list {
		installed[nameArch{p.Name, p.Arch}] = &list[i]
	}

	items := map[int64]*Package{}
	err := rows("rpm", func(row sqlitefile.Row) {
		const item, name, arch = 0, 1, 5
		items[row.Int(item)] = installed[nameArch{row.Text(name), row.Text(arch)}]
	})
	if err != nil {
		return err
	}

	return rows("trans_item", func(row sqlitefile.Row) {
		const item, action, reason, state = 2, 4, 5, 6
		p := items[row.Int(item)]
		if p != nil && row.Int(state) == stateDone && !slices.Contains(supersededActions, row.Int(action)) {
			isDependency := row.Int(reason) == reasonDependency || row.Int(reason) == reasonWeakDependency
			p.Requested = !isDependency || row.Int(action) == actionRemove
		}
	})
}
