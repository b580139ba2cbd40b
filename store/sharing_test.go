package store_test

import (
	"os"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

// pull unpacks a version before it takes a name, and returns how many files it borrowed.
func pull(t *testing.T, s *store.Store, content string, expected, name store.Name) (store.Metadata, int64) {
	t.Helper()
	session := begin(t, s)
	defer session.Close()
	env := stage(t, session, treeWith(t, content))
	env.Name = expected

	listing, err := s.List()
	rig.Check(t, err)
	report, err := session.Unpack(t.Context(), env, nil, listing.Relatives(expected, env.ID))
	rig.Check(t, err)
	adoption, err := session.Adopt(env, store.Claim{Name: name})
	rig.Check(t, err)
	rig.Check(t, session.LinkLower(adoption.Environment))
	return adoption.Environment, report.Linked
}

// linksOf counts the names of the file that every version has. It is 0 without a tree.
func linksOf(s *store.Store, env store.Metadata) int {
	rootfs, _ := s.Tree(env)
	info, err := os.Stat(rootfs + "/common")
	if err != nil {
		return 0
	}
	return int(info.Sys().(*syscall.Stat_t).Nlink)
}

func TestAnUpdateBorrowsFilesButEndsWithNoExtraLinks(t *testing.T) {
	s := newStore(t)
	old, _ := pull(t, s, "1", "dev", "dev")
	rig.WriteFiles(t, upperOf(s, old), map[string]string{"notes": "so it stays as dev-ID"})

	current, borrowed := pull(t, s, "2", "dev", "dev")
	rig.Equal(t, borrowed, 1)
	rig.Equal(t, [2]int{linksOf(s, old), linksOf(s, current)}, [2]int{0, 1})
	requireSound(t, s)
}

func TestATreeThatStaysInUseIsNeverShared(t *testing.T) {
	// The second expects to take the name, and so borrows, but then gets another.
	for _, expected := range []store.Name{"other", "dev"} {
		s := newStore(t)
		dev, _ := pull(t, s, "1", "dev", "dev")

		other, borrowed := pull(t, s, "2", expected, "other")
		rig.Equal(t, borrowed == 1, expected == "dev")
		rig.Equal(t, [2]int{linksOf(s, dev), linksOf(s, other)}, [2]int{1, 1})
		rig.SameLines(t, nil, names(s, "store/staging"))
		requireSound(t, s)
	}
}
