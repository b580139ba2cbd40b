package unpacker_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/unpacker"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestATreeIsMadeOnlyFromATarThatArrivedWhole(t *testing.T) {
	sender := remotetest.NewUser(t)
	env := sender.Import("dev", remotetest.Files{"file": []byte("content")})
	digest := sender.Tar(env)
	tar, err := sender.Session.ReadObject(digest)
	rig.Check(t, err)

	for _, arrives := range []bool{false, true} {
		user := remotetest.NewUser(t)
		tree := unpacker.Start(t.Context(), user.Session, env, []store.Digest{digest, digest})
		incoming, err := user.Session.Receive(t.Context(), digest)
		rig.Check(t, err)
		rig.Check(t, tree.Announce(digest, incoming))

		// The first try brings other bytes.
		_, err = incoming.Write(make([]byte, len(tar)))
		rig.Check(t, err)
		if arrives {
			rig.Check(t, incoming.Rewind(0))
			_, err = incoming.Write(tar)
			rig.Check(t, err)
			rig.Check(t, incoming.Commit())
		}
		incoming.Close()

		_, err = tree.Finish(t.Context(), func(int64, int64) {})
		tree.Close()
		rig.Equal(t, err == nil, arrives)

		root, _ := user.Store.Tree(env)
		text, _ := os.ReadFile(root + "/file")
		rig.Equal(t, string(text) == "content", arrives)
	}
}
