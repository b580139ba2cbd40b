package pkgstate

import (
	"context"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/packages"
)

// keyring is a store of trusted keys that only its own program can edit. apt's keys are plain files.
type keyring struct {
	program string
	folders []string
	// list prints a line "ID" or "ID signed" for each key. The other scripts take those words as their arguments.
	// export prints a key, add takes that from keyFile, and remove deletes one.
	list, export, add, remove string
	// follows is set if the folders hold nothing else, and so can be copied where the new version has left them alone.
	follows bool
}

const (
	keyFile       = "/run/karapace-key"
	pacmanKeyring = "/etc/pacman.d/gnupg"
	pacmanGPG     = "gpg --homedir " + pacmanKeyring +
		" --batch --quiet --no-permission-warning --no-auto-check-trustdb"
)

var keyrings = []keyring{
	{
		program: "/usr/bin/rpm", folders: inventory.RPMFolders,
		list:   `rpm -qa --qf '%{NAME}-%{VERSION}-%{RELEASE}\n' gpg-pubkey`,
		export: `rpm -q --qf '%{DESCRIPTION}\n' "$1"`,
		add:    "rpm --import " + keyFile,
		remove: `! rpm -q "$1" || rpm -e "$1"`,
	},
	{
		program: "/usr/bin/pacman-key", folders: []string{pacmanKeyring}, follows: true,
		// pacman trusts a key that has a local signature, whose class ends in l. The keyring's own key has a secret.
		list: pacmanGPG + ` --with-colons --with-secret --list-sigs | awk -F: '
			function flush() { if (id != "" && !own) print id mark; id = mark = "" }
			$1 == "pub" { flush(); own = $15 == "+" }
			$1 == "fpr" && id == "" { id = $10 }
			$1 == "sig" && $11 ~ /l$/ { mark = " signed" }
			END { flush() }'`,
		export: pacmanGPG + ` --armor --export "$1"`,
		add:    "pacman-key --init; pacman-key --add " + keyFile + `; [ -z "$2" ] || pacman-key --lsign-key "$1"`,
		remove: `! pacman-key --list-keys "$1" || pacman-key --delete "$1"`,
	},
}

// keyChange is what the user did to a keyring, by the lines of its list.
type keyChange struct {
	keyring
	added   map[string]string
	removed []string
}

func (c keyChange) empty() bool { return len(c.added)+len(c.removed) == 0 }

func (c keyChange) covers(name string) bool { return c.follows && packages.Covers(c.folders, name) }

func script(text, line string) packages.Command {
	return packages.Command{Args: append([]string{"sh", "-ec", text, "keys"}, strings.Fields(line)...), NoNetwork: true}
}

func (s *State) surveyKeys(ctx context.Context, before, after Side, onto *filetree.Tree) error {
	for _, ring := range keyrings {
		// What cannot be read counts as changed.
		changedIn := func(tree *filetree.Tree) bool {
			return slices.ContainsFunc(ring.folders, func(dir string) bool {
				same, _ := filetree.SameTree(s.before.Get(dir), tree.Get(dir))
				return !same
			})
		}
		if s.after.Follow(ring.program) == nil || !changedIn(s.after) || ring.follows && !changedIn(onto) {
			continue
		}

		change, err := ring.compare(ctx, before, after)
		if err != nil {
			s.cannotCarry("the keys that you gave %s, if any (%v)", ring.program, err)
		} else if ring.follows || !change.empty() {
			s.keys = change
		}
	}
	return ctx.Err()
}

func (ring keyring) compare(ctx context.Context, before, after Side) (keyChange, error) {
	var lists [2][]string
	for i, side := range []Side{before, after} {
		if side.Tree.Follow(ring.program) == nil {
			continue
		}
		output, err := side.System.Ask(ctx, script(ring.list, ""))
		if err != nil {
			return keyChange{}, err
		}
		lists[i] = strings.FieldsFunc(output, func(r rune) bool { return r == '\n' })
	}

	change := keyChange{keyring: ring, added: map[string]string{}}
	for _, line := range lists[0] {
		if !slices.Contains(lists[1], line) {
			change.removed = append(change.removed, line)
		}
	}
	for _, line := range lists[1] {
		if slices.Contains(lists[0], line) {
			continue
		}
		key, err := after.System.Ask(ctx, script(ring.export, line))
		if err != nil {
			return keyChange{}, err
		}
		change.added[line] = key
	}
	return change, nil
}

func (s *State) changeKeys(ctx context.Context, sys packages.System) error {
	for _, line := range s.keys.removed {
		if err := s.try(ctx, sys, "your removal of the key "+line, script(s.keys.remove, line)); err != nil {
			return err
		}
	}

	for _, line := range slices.Sorted(maps.Keys(s.keys.added)) {
		command := script(s.keys.add, line)
		command.Secrets = map[string][]byte{keyFile: []byte(s.keys.added[line])}
		if err := s.try(ctx, sys, "the key "+line, command); err != nil {
			return err
		}
	}
	return nil
}
