package stranding

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

// ownedFolder says that a volume has a folder with this user and group.
type ownedFolder struct {
	volume string
	ids    [2]uint32
}

func (c *checker) noteOwner(volume Volume, dir string) {
	if volume.Owner == nil {
		return
	}
	uid, gid := volume.Owner(dir)
	if owned := (ownedFolder{volume.Path, [2]uint32{uid, gid}}); uid+gid != 0 && !slices.Contains(c.owned, owned) {
		c.owned = append(c.owned, owned)
	}
}

// checkOwners finds the accounts that get another number. Their files in a
// volume cannot follow, since no update changes one.
func (c *checker) checkOwners() {
	if len(c.owned) == 0 {
		return
	}

	kinds := []struct{ file, noun, colon string }{{"/etc/passwd", "user", ""}, {"/etc/group", "group", ":"}}
	for i, kind := range kinds {
		now := c.numbers(c.New, kind.file)
		for name, old := range c.numbers(c.Old, kind.file) {
			for _, owned := range c.owned {
				if number, stays := now[name]; !stays || number == old || owned.ids[i] != old {
					continue
				}
				advice := fmt.Sprintf("afterwards run `chown -R --from=%s%d %[1]s%[3]s %s` in it, "+
					"and the reverse after a rollback",
					kind.colon, old, name, owned.volume)
				c.add(Owner, owned.volume+" ("+kind.noun+" "+name+")", advice,
					"the %s %s would get the number %d, and its files in the volume %s keep %d", kind.noun, name,
					now[name], owned.volume, old)
			}
		}
	}
}

func (c *checker) numbers(tree *filetree.Tree, file string) map[string]uint32 {
	numbers := map[string]uint32{}
	for line := range strings.Lines(c.reader.Text(tree, file)) {
		if fields := strings.Split(line, ":"); len(fields) > 3 {
			if number, err := strconv.ParseUint(fields[2], 10, 32); err == nil {
				numbers[fields[0]] = uint32(number)
			}
		}
	}
	return numbers
}
