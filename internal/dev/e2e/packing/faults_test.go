package packing_test

import (
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// requireAll checks that the store is sound and holds every version that was not removed.
func (s *shelf) requireAll(after string) {
	s.t.Helper()
	s.Try("verify").Expect(0, "all sound")
	if left := s.Shell("find " + s.Store + "/store/{wal,staging} -mindepth 1"); left != "" {
		s.t.Fatalf("after %s these are left: %s", after, left)
	}
	if states := s.states(); strings.Contains(states[1:], "-") {
		s.t.Fatalf("after %s the versions are %s", after, states)
	}
}

// `make torture` raises the number of kills. Version 0 is there to be pruned, and 1 has changes and a snapshot.
func TestKillsWhilePackingLoseNoVersion(t *testing.T) {
	t.Parallel()
	k := newKiller(t)
	s := newShelf(t).add(2, treeBytes)
	rig.WriteFiles(t, s.Store+"/env/"+s.ids[1]+"/upper", map[string]string{"work": "mine"})
	s.Shell("karapacectl commit dev --as dev; karapacectl save dev saved")
	s.add(3, treeBytes)

	for range k.kills {
		n := 1 + k.random.IntN(len(s.ids)-2)
		var args []string
		switch states := s.states(); {
		case states[0] == '-':
			s.Ctl("import", s.trees[0], "other")
			s.Ctl("import", s.trees[len(s.trees)-1], "other")
			args = timersGC
		case states[0] == 'p' && k.random.IntN(4) == 0:
			args = []string{"rm", s.ids[0]}
		case states[n] == 'p':
			args = []string{"snapshots", s.ids[n]} // It only rebuilds.
		default:
			args = timersGC
		}

		k.interrupt(args[0], s.Command("karapacectl", args...))
		s.Daemon.Stop(syscall.SIGKILL)
		s.StartDaemon()
		s.requireAll(args[0])
	}

	s.Ctl(timersGC...)
	for n := 1; n < len(s.ids); n++ {
		s.requireExports(n)
	}
	s.Try("diff", s.ids[1]).Expect(0, "A /work")
}

func TestAFullDiskLosesNoVersion(t *testing.T) {
	t.Parallel()
	s, disk := &shelf{Machine: rig.NewBareMachine(t), t: t}, rig.SmallDisk(t, rig.TempDir(t), "8m")
	s.Store = disk.Path + "/store"
	s.StartBus()
	s.StartDaemon("--store", s.Store)
	s.add(4, 20_000)
	leave := disk.Leave

	// Each operation gets more and more room, so that it fails at one write after another.
	leave(0)
	s.Try(timersGC...).Expect(0, "stays unpacked", "no space")
	for pages := 1; s.states() != "pppn"; pages++ {
		leave(pages)
		s.Ctl(timersGC...)
		s.requireAll("gc")
	}
	for pages := 0; s.states() == "pppn"; pages += 1 + pages/4 {
		leave(pages)
		if result := s.Try("diff", s.ids[1]); result.Status != 0 || pages == 0 {
			result.Expect(1, "make room")
		}
		s.requireAll("a rebuild")
	}

	leave(0)
	s.Ctl("rm", s.ids[0])
	leave(0)
	s.Try("gc").Expect(0, "removed 2 environments")
	s.requireExports(3)
}
