package hub

import (
	"fmt"
	"path/filepath"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

const (
	packedTreeSize = 200_000
	// noPlainCache also leaves all packing to the gc command.
	noPlainCache = "packing.plain_cache = '0'\ngc.interval = '0s'\n"
)

// lineage is the versions NAME@0, NAME@1 and so on.
type lineage struct {
	name    string
	objects [][]byte
}

func pushLineage(c hubtest.Client, name string) lineage {
	l := lineage{name, hubtest.Versions(1, 3, packedTreeSize)}
	for n, object := range l.objects {
		c.Push(hubtest.NewEnvironment(object), l.tag(n))
	}
	return l
}

func (l lineage) tag(n int) string { return fmt.Sprint(l.name, "@", n) }

func (l lineage) pull(c hubtest.Client, versions ...int) {
	for _, n := range versions {
		object := l.objects[n]
		c.Pull(l.tag(n), hubtest.NewEnvironment(object))
		c.Get(hubtest.ObjectPath(object), "Range: bytes=150000-").Expect(206, string(object[150_000:]))
	}
}

// requirePacked checks a folder of blobs. One version compresses to about half.
func requirePacked(t *testing.T, dir string) {
	t.Helper()
	if trees := float64(hubtest.DiskUse(dir)) / packedTreeSize; trees < 0.4 || trees > 0.7 {
		t.Fatalf("%s takes %.2f trees", dir, trees)
	}
}

func TestPackedVersionsMoveBetweenBackEndsAndStayPacked(t *testing.T) {
	t.Parallel()
	single := hubtest.Start(t, noPlainCache)
	dev := pushLineage(single.Client, "dev")
	single.Run("gc")
	requirePacked(t, filepath.Join(single.Data, "content"))

	s3, bucket := hubtest.StartS3(t)
	config := noPlainCache + fmt.Sprintf(
		"[storage]\npostgres = %q\n[storage.s3]\nurl = %q\nbucket = %q\naccess_key = %q\nsecret_key = %q",
		hubtest.StartPostgres(t), s3.URL, s3.Bucket, s3.AccessKey, s3.SecretKey)
	a := hubtest.New(t, config)
	a.Run("restore", single.Data)
	a.Start()
	b := hubtest.Start(t, config)
	requirePacked(t, bucket)
	dev.pull(b.Client, 0, 1, 2)

	// One hub takes a delta from a packed base, and the other packs it and deletes from the middle of the chain.
	next := append([]byte("one more line"), dev.objects[2]...)
	a.Do("PUT", hubtest.UploadPath(next), hubtest.EncodeDelta2(t, next, dev.objects[2])).Expect(200)
	a.Push(hubtest.NewEnvironment(next), dev.tag(3))
	dev.objects = append(dev.objects, next)
	b.Do("DELETE", "/tags/"+dev.tag(1), nil).Expect(200)
	b.Run("gc", "--grace", "0s")
	requirePacked(t, bucket)
	dev.pull(a.Client, 0, 2, 3)
	a.Run("verify")

	backup := hubtest.New(t, "")
	backup.Data = filepath.Join(backup.Data, "backup")
	b.Run("backup", backup.Data)
	requirePacked(t, filepath.Join(backup.Data, "content"))
	backup.Run("verify")
	backup.Start()
	dev.pull(backup.Client, 0, 2, 3)
}

func TestAReplicaFetchesPackedVersionsAndPacksItsOwn(t *testing.T) {
	o := newOffices(t, noPlainCache, noPlainCache)
	dev := pushLineage(o.writer, "team/dev")
	o.primary.Run("gc")
	requirePacked(t, filepath.Join(o.primary.Data, "content"))

	dev.pull(o.replica.Client, 0, 1, 2)
	o.primary.Kill()
	o.replica.Run("gc")
	requirePacked(t, filepath.Join(o.replica.Data, "content"))
	dev.pull(o.replica.Client, 0, 1, 2)
	o.replica.Run("verify")
}

func TestAServingHubPacksByItself(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "packing.plain_cache = '0'\npacking.after = '0s'")
	dev := pushLineage(h.Client, "dev")

	content := filepath.Join(h.Data, "content")
	rig.Eventually(t, "the packing", func() bool { return hubtest.DiskUse(content) < packedTreeSize*7/10 })
	dev.pull(h.Client, 0, 1, 2)
}
