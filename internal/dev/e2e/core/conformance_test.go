package core_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// Every kind of remote passes the same checks.
func TestRemotesConform(t *testing.T) {
	oci := func(start func(testing.TB) *rig.Server) func(*testing.T) remote {
		return func(t *testing.T) remote {
			url := "oci://" + start(t).Address + "/team/envs"
			return remote{url, url}
		}
	}
	for _, kind := range []struct {
		name                          string
		start                         func(*testing.T) remote
		compresses, deltas, keepsTags bool
	}{
		{"directory", directoryRemote, true, true, true},
		{"static", staticRemote, true, true, true},
		{"plain", plainRemote, false, false, false},
		{"hub", hubRemote, true, true, true},
		{"docker-registry", oci(rig.NewRegistry), true, true, true},
		{"hub as a registry", oci(rig.NewHub), true, true, true},
	} {
		t.Run(kind.name, func(t *testing.T) {
			t.Parallel()
			c := conformance{remote: kind.start(t), a: rig.NewMachine(t), b: rig.NewMachine(t)}
			c.startsEmpty(t)
			c.roundTrips(t)
			c.compression(t, kind.compresses)
			c.updates(t, kind.deltas)
			c.concurrentTags(t, kind.keepsTags)
			c.untags(t)
			c.b.Ctl("gc")
			c.b.Ctl("verify")
		})
	}
}

type conformance struct {
	remote
	a, b *rig.Machine
}

func (c conformance) tags() []dbusapi.Tag {
	return rig.JSON[[]dbusapi.Tag](c.b, "remote", "tags", c.pull)
}

func (c conformance) startsEmpty(t *testing.T) {
	if tags := c.tags(); len(tags) != 0 {
		t.Fatalf("a new remote has %v", tags)
	}
	c.b.Try("pull", "dev", "--remote", c.pull).Expect(1, "has no dev@latest")
	c.b.Try("resolve", strings.Repeat("a", 64), "--remote", c.pull).Expect(1, "has no aaaa")
}

func (c conformance) roundTrips(t *testing.T) {
	tree := rig.AwkwardTree(t, rig.TempDir(t))
	c.a.Ctl("import", tree, "awkward")
	c.a.Ctl("freeze", "awkward")
	pushed := rig.JSON[dbusapi.TransferResult](c.a, "push", "awkward", "--remote", c.push, "--tag", "team/odd@v1+x")
	if id := c.b.Ctl("resolve", "team/odd@v1+x", "--remote", c.pull); id != string(pushed.EnvID)+"\n" {
		t.Fatalf("resolve printed %q", id)
	}
	pull(c.b, "team/odd@v1+x", c.pull)
	if env := rig.JSON[dbusapi.Details](c.b, "inspect", "odd"); env.EnvID != pushed.EnvID || env.State != dbusapi.Built || env.RefCount != 1 || env.Rootfs == "" {
		t.Fatalf("pulled as %+v", env)
	}
	requireTree(t, c.b, "odd", tree)

	again := rig.JSON[dbusapi.TransferResult](c.a, "push", "awkward", "--remote", c.push)
	byID := pull(c.b, string(pushed.EnvID), c.pull)
	if again.WireBytes > 50_000 || byID.WireBytes > 50_000 || byID.MovedObjects != 0 {
		t.Fatalf("what was there moved again: %+v, %+v", again, byID)
	}
	if forced := rig.JSON[dbusapi.TransferResult](c.a, "push", "awkward", "--force", "--remote", c.push); forced.WireBytes < 700_000 {
		t.Fatalf("--force sent %d bytes", forced.WireBytes)
	}
}

func (c conformance) compression(t *testing.T, expected bool) {
	tree := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"log": strings.Repeat("the same line\n", 100_000)})
	publish(c.a, tree, "text", c.push)
	if got := pull(c.b, "text", c.pull, "--no-unpack"); got.WireBytes < 100_000 != expected {
		t.Fatalf("%d bytes moved for %d", got.WireBytes, got.SizeBytes)
	}
	requireTree(t, c.b, "text", tree)
}

func (c conformance) updates(t *testing.T, expected bool) {
	publish(c.a, version(t, 0), "dev", c.push)
	pull(c.b, "dev", c.pull)
	// One version behind, and then three.
	for _, versions := range [][]int{{1}, {2, 3, 4}} {
		var tree string
		for _, n := range versions {
			tree = version(t, n)
			if pushed := publish(c.a, tree, "dev", c.push); pushed.DeltaObjects == 1 != expected {
				t.Fatalf("pushed %+v", pushed)
			}
		}
		got := pull(c.b, "dev", c.pull)
		if got.WireBytes < 50_000 != expected || int(got.LinkedFiles) != 20-len(versions) {
			t.Fatalf("pulled %+v", got)
		}
		requireTree(t, c.b, "dev", tree)
	}
}

// concurrentTags uses two daemons, so that no lock within one process can be what keeps the tags.
func (c conformance) concurrentTags(t *testing.T, guaranteed bool) {
	before, pushes := len(c.tags()), rig.Scaled(6, 16)
	if !guaranteed {
		pushes = 2
	}
	var group sync.WaitGroup
	results := make([]rig.Result, pushes)
	for i := range pushes {
		group.Go(func() {
			results[i] = []*rig.Machine{c.a, c.b}[i%2].Try("push", "dev", "--tag", fmt.Sprint("dev@", i), "--remote", c.push)
		})
	}
	group.Wait()
	for _, result := range results {
		result.Expect(0)
	}
	if tags := c.tags(); len(tags) != before+pushes {
		t.Fatalf("%d pushes added %d tags", pushes, len(tags)-before)
	}
}

func (c conformance) untags(t *testing.T) {
	before := len(c.tags())
	c.a.Ctl("remote", "untag", "dev@0", "--remote", c.push)
	c.b.Try("resolve", "dev@0", "--remote", c.pull).Expect(1, "has no dev@0")
	if after := len(c.tags()); after != before-1 {
		t.Fatalf("%d tags became %d", before, after)
	}
}
