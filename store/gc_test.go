package store_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestGCTakesADroppedVersionWithItsTree(t *testing.T) {
	s := newStore(t)
	session := begin(t, s)
	old, err := session.Adopt(stage(t, session, rig.AwkwardTree(t, rig.TempDir(t))), store.Claim{Name: "dev"})
	rig.Check(t, err)
	_, err = session.Unpack(t.Context(), old.Environment, nil, nil)
	rig.Check(t, err)
	rig.Check(t, session.LinkLower(old.Environment))
	session.Close()
	current := add(t, s, "dev", "2").Environment
	theirs := "images/" + store.Sum(nil).String()
	rig.WriteFiles(t, s.Root(), map[string]string{theirs + "/rootfs/bin": "an image of the original's"})

	if spared := collect(t, s, store.GCOptions{OlderThan: time.Hour}); len(spared.OrphanedEnvs)+spared.RemovedObjects != 0 {
		t.Fatalf("an age limit of an hour took %+v", spared)
	}
	before := rig.DescribeTree(t, s.Root())
	dry := collect(t, s, store.GCOptions{DryRun: true})
	rig.SameLines(t, before, rig.DescribeTree(t, s.Root()))
	report := collect(t, s, store.GCOptions{})
	if report.RemovedEnvs != 1 || report.RemovedLayers != 1 || report.RemovedObjects != 1 || report.RemovedTrees != 1 ||
		report.FreedBytes < 1_400_000 || report.FreedBytes != dry.FreedBytes {
		t.Errorf("the report is %+v after a dry run of %+v", report, dry)
	}
	rig.SameLines(t, []string{filepath.Base(theirs)}, names(s, "images"))
	rig.SameLines(t, []string{current.ID.String()}, names(s, "env"))
	requireSound(t, s)
}

func TestTheAgeLimitCountsFromTheRemoval(t *testing.T) {
	s := newStore(t)
	add(t, s, "dev", "1")
	longAgo := time.Now().Add(-48 * time.Hour)
	age := func() {
		paths, _ := filepath.Glob(s.Root() + "/store/[lo]*/*")
		for _, path := range paths {
			rig.Check(t, os.Chtimes(path, longAgo, longAgo))
		}
	}
	age()
	_, err := s.Remove("dev", false)
	rig.Check(t, err)
	if report := collect(t, s, store.GCOptions{OlderThan: time.Hour}); report.RemovedObjects != 0 {
		t.Fatalf("took %+v", report)
	}
	age()
	if report := collect(t, s, store.GCOptions{OlderThan: time.Hour}); report.RemovedObjects != 2 {
		t.Fatalf("took %+v", report)
	}
}

func TestGCSparesWorkInADroppedEnvironment(t *testing.T) {
	s := newStore(t)
	old := add(t, s, "dev", "1").Environment
	add(t, s, "dev", "2")
	rig.WriteFiles(t, s.Root(), map[string]string{"env/" + old.ID.String() + "/upper/notes": "work"})
	if report := collect(t, s, store.GCOptions{}); report.RemovedEnvs+report.RemovedObjects != 0 {
		t.Fatalf("took %+v", report)
	}
}

func TestAnOrphanThatAJobHasSeenSurvives(t *testing.T) {
	s := newStore(t)
	first := begin(t, s)
	orphan, err := first.PutObject([]byte("orphan"))
	rig.Check(t, err)
	first.Close()
	pull := begin(t, s)
	if in, err := pull.Receive(t.Context(), orphan); in != nil || err != nil {
		t.Fatalf("the object was not seen as present: %v", err)
	}
	collect(t, s, store.GCOptions{})
	rig.Check(t, pull.VerifyObject(t.Context(), orphan))
	pull.Close()
	if report := collect(t, s, store.GCOptions{}); report.RemovedObjects != 1 {
		t.Fatalf("once released, %+v", report)
	}
}

// The progress callback runs between two removals, which is where a whole job can come and go.
func TestAJobThatCommitsInsideAGCLosesNothing(t *testing.T) {
	for moment := range 6 {
		s := newStore(t)
		for _, content := range []string{"1", "2", "3", "4"} {
			add(t, s, "dev", content)
		}
		removals := 0
		collect(t, s, store.GCOptions{Progress: func(_, _ int64) {
			if removals++; removals == moment+1 {
				done := make(chan struct{})
				go func() { defer close(done); add(t, s, "a", "1"); add(t, s, "b", "2"); add(t, s, "c", "3") }()
				<-done
			}
		}})
		if listing, _ := s.List(); len(listing.Environments) != 4 {
			t.Fatalf("after removal %d there are %d environments", moment, len(listing.Environments))
		}
		requireSound(t, s)
	}
}

func TestACancelledGCLeavesASoundStore(t *testing.T) {
	s := newStore(t)
	for _, content := range []string{"1", "2", "3"} {
		add(t, s, "dev", content)
	}
	ctx, cancel := context.WithCancel(t.Context())
	report, err := s.GC(ctx, store.GCOptions{Progress: func(_, _ int64) { cancel() }})
	if !errors.Is(err, context.Canceled) || report.RemovedEnvs != 1 {
		t.Fatalf("%+v, %v", report, err)
	}
	requireSound(t, s)
}

func TestOnlyAbandonedPartialFilesAreCollected(t *testing.T) {
	s := newStore(t)
	abandoned, recent := store.Sum([]byte("a")), store.Sum([]byte("b"))
	session := begin(t, s)
	for _, digest := range []store.Digest{abandoned, recent} {
		in, err := session.Receive(t.Context(), digest)
		rig.Check(t, err)
		_, err = in.Write([]byte("part"))
		rig.Check(t, err)
		in.Close()
	}
	session.Close()
	longAgo := time.Now().Add(-25 * time.Hour)
	rig.Check(t, os.Chtimes(s.Root()+"/partial/"+abandoned.String(), longAgo, longAgo))
	collect(t, s, store.GCOptions{})
	rig.SameLines(t, []string{recent.String()}, names(s, "partial"))
}
