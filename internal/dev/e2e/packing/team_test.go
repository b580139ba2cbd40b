package packing_test

import (
	"bytes"
	"compress/gzip"
	"encoding/hex"
	"fmt"
	"io/fs"
	"path/filepath"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/remotetest"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/transfer"
)

// releaseSize is about how large a release is. It compresses to a little over half.
const releaseSize = 240_000

// release returns version n of a tree. Its change log is a gzip file, which only the second delta format sees through.
func release(n int) remotetest.Files {
	var changelog bytes.Buffer
	w := gzip.NewWriter(&changelog)
	for entry := 2000 + n; entry > 0; entry-- {
		_, _ = fmt.Fprintf(w, "* Release %d mends %x.\n", entry, rig.Noise(uint64(entry), 8))
	}
	_ = w.Close() // A buffer takes everything.

	return remotetest.Files{"bulk": hex.AppendEncode(nil, rig.Noise(0, 100_000)), "changelog.gz": changelog.Bytes()}
}

func tagOf(n int) string { return fmt.Sprint("dev@", n) }

func releaseTree(t *testing.T, n int) string {
	files := map[string]string{}
	for name, content := range release(n) {
		files[name] = string(content)
	}
	return rig.WriteFiles(t, rig.TempDir(t), files)
}

func push(t *testing.T, m *rig.Machine, remote string, n int) dbusapi.TransferResult {
	t.Helper()
	m.Ctl("import", releaseTree(t, n), "dev")
	return rig.JSON[dbusapi.TransferResult](m, "push", "dev", "--tag", tagOf(n), "--remote", remote)
}

// pull ends the test unless a release comes back whole.
func pull(t *testing.T, m *rig.Machine, remote string, n int) dbusapi.TransferResult {
	t.Helper()
	pulled := rig.JSON[dbusapi.TransferResult](m, "pull", tagOf(n), "--remote", remote)
	rig.SameTree(t, releaseTree(t, n), rig.JSON[dbusapi.Details](m, "inspect", "dev").Rootfs)
	return pulled
}

// requireTags pulls each tag into a new store, in this process.
func requireTags(t *testing.T, dial transfer.Dialer, releases map[string]int) {
	t.Helper()
	for tag, n := range releases {
		user := remotetest.NewUser(t)
		user.Expect(dial, tag, release(n))
		discard(t, user)
	}
}

// discard does not wait for the test's end, since thousands of kills would keep as many stores.
func discard(t *testing.T, user *remotetest.User) {
	user.Session.Close()
	rig.Check(t, user.Store.Close())
	rig.RemoveAll(user.Store.Root())
}

// fileSizes returns the sum and the largest. Files may come and go meanwhile.
func fileSizes(dir string) (total, largest int64) {
	_ = filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return nil
		}
		if info, err := entry.Info(); err == nil {
			total += info.Size()
			largest = max(largest, info.Size())
		}
		return nil
	})
	return total, largest
}

// isPacked reports a folder whose releases together take less than one plain one.
func isPacked(dir string) bool {
	total, _ := fileSizes(dir)
	return total > 0 && total < releaseSize
}
