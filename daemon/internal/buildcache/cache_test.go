package buildcache

import (
	"crypto/sha256"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func newCache(t *testing.T) (Cache, *store.Session) {
	st, err := store.Open(t.Context(), t.TempDir())
	rig.Check(t, err)
	t.Cleanup(func() { _ = st.Close() })

	session, err := st.Begin()
	rig.Check(t, err)
	t.Cleanup(session.Close)
	return Open(st.Root()), session
}

func TestPruningKeepsTheLatestAndWhatEnvironmentsUse(t *testing.T) {
	cache, session := newCache(t)
	put := func(name string, age time.Duration) store.Digest {
		tar, err := session.PutObject([]byte(name + strings.Repeat(".", 10_000)))
		rig.Check(t, err)
		rig.Check(t, cache.Put(session, KeyOf(name), Result{Tars: []store.Digest{tar}}))
		rig.Check(t, os.Chtimes(cache.resultPath(KeyOf(name)), time.Time{}, time.Now().Add(-age)))
		return tar
	}
	latest, earlier, used := put("latest", time.Minute), put("earlier", time.Hour), put("used", 1000*time.Hour)
	put("expired", 100*time.Hour)
	inUse := map[store.Digest]bool{used: true}

	for bounds, want := range map[Bounds][]store.Digest{
		{MaxBytes: 1 << 30, MaxAge: 24 * time.Hour}: {latest, earlier, used},
		{MaxBytes: 15_000, MaxAge: 24 * time.Hour}:  {latest, used},
		{}: {used},
	} {
		if got := cache.Plan(bounds, inUse).Keep; !slices.Equal(got, want) {
			t.Errorf("%v keeps %v, want %v", bounds, got, want)
		}
	}

	rig.Check(t, cache.Plan(Bounds{}, inUse).Execute())
	_, hasLatest := cache.Get(session, KeyOf("latest"))
	_, hasUsed := cache.Get(session, KeyOf("used"))
	rig.Equal(t, [2]bool{hasLatest, hasUsed}, [2]bool{false, true})
}

func TestDamageIsAMiss(t *testing.T) {
	cache, session := newCache(t)

	rig.Check(t, cache.Put(session, KeyOf("lost"), Result{Tars: []store.Digest{{1}}}))
	rig.Check(t, cache.Put(session, KeyOf("altered"), Result{Digest: "aaaa"}))
	content, err := os.ReadFile(cache.resultPath(KeyOf("altered")))
	rig.Check(t, err)
	rig.Check(t, os.WriteFile(cache.resultPath(KeyOf("altered")), []byte(strings.Replace(string(content), `"aaaa"`, `"bbbb"`, 1)), 0o600))
	for _, name := range []string{"lost", "altered"} {
		if _, found := cache.Get(session, KeyOf(name)); found {
			t.Errorf("the %s result was found", name)
		}
	}

	archive := packages.Archive{Checksum: sha256.Sum256([]byte("deb")), Path: t.TempDir() + "/a.deb"}
	rig.Check(t, os.WriteFile(archive.Path, []byte("deb"), 0o600))
	rig.Check(t, cache.PutArchive(archive))
	withArchive := cache.Size()
	_, before := cache.Archive(archive.Checksum, t.TempDir())
	rig.Check(t, os.Truncate(cache.archivePath(archive.Checksum), 0))
	rig.Equal(t, withArchive-cache.Size(), 3)
	_, after := cache.Archive(archive.Checksum, t.TempDir())
	rig.Equal(t, [2]bool{before, after}, [2]bool{true, false})
}

// aged is a file's state as if its last change were an hour earlier.
func aged(t *testing.T, path string) os.FileInfo {
	info, err := os.Stat(path)
	rig.Check(t, err)
	info.Sys().(*syscall.Stat_t).Ctim.Sec -= 3600
	return info
}

func TestADigestIsKnownOnlyForASettledFileThatHasNotChanged(t *testing.T) {
	cache, _ := newCache(t)
	path := t.TempDir() + "/base.tar"
	rig.Check(t, os.WriteFile(path, []byte("one"), 0o600))
	known := func(info os.FileInfo, reading string) bool {
		_, found := cache.DigestOf(Identify(info, reading))
		return found
	}

	fresh := aged(t, path)
	fresh.Sys().(*syscall.Stat_t).Ctim.Sec += 7200
	for _, info := range []os.FileInfo{fresh, aged(t, path)} {
		rig.Check(t, cache.PutDigest(Identify(info, "tar"), "sha256:1"))
	}

	rewritten := aged(t, path)
	rewritten.Sys().(*syscall.Stat_t).Ctim.Sec++
	got := [4]bool{known(aged(t, path), "tar"), known(aged(t, path), "image"), known(fresh, "tar"), known(rewritten, "tar")}
	rig.Equal(t, got, [4]bool{true, false, false, false})
}
