package envs_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

const treeSize = 200_000

func withPlainCache(size int64) storage.Options {
	return storage.Options{Packing: storage.Packing{PlainCache: units.Size{Bytes: size}}}
}

// pushVersions pushes dev@0, dev@1 and so on.
func pushVersions(h hub, count int) [][]byte {
	versions := hubtest.Versions(1, count, treeSize)
	for i, version := range versions {
		h.Push(hubtest.NewEnvironment(version), fmt.Sprint("dev@", i))
	}
	return versions
}

// trees is what the blobs and the cached streams take.
func (h hub) trees() float64 {
	return float64(hubtest.DiskUse(h.path("content"))+hubtest.DiskUse(h.path("cache"))) / treeSize
}

func (h hub) packOf(object []byte) storage.Pack {
	h.t.Helper()
	pack, found, err := h.store.PackOf(h.t.Context(), storage.BLAKE3.Sum(object))
	if !found {
		h.t.Fatalf("the object is not packed (%v)", err)
	}
	return pack
}

func (h hub) streamFile(object []byte) string {
	digits := h.packOf(object).Stream.Digest.Hex()
	return h.path("content", "packed", digits[:2], digits)
}

func (h hub) plainFile(object []byte) string {
	digits := store.Sum(object).String()
	return h.path("content", "blake3", digits[:2], digits)
}

func flipLastByte(t *testing.T, path string) {
	t.Helper()
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	data[len(data)-1]++
	rig.Check(t, os.WriteFile(path, data, 0o600))
}

func TestPackedVersionsAreServedToEveryKindOfClient(t *testing.T) {
	h := start(t, withPlainCache(0))
	v := pushVersions(h, 4)
	h.Get(hubtest.DeltaPath(v[0], nil)).Expect(200)
	h.gc()
	if trees := h.trees(); trees > 0.7 {
		t.Fatalf("four versions take %.2f trees", trees)
	}

	for _, version := range v {
		path := hubtest.ObjectPath(version)
		if length := h.Do("HEAD", path, nil).Expect(200).Header.Get("Content-Length"); length != fmt.Sprint(len(version)) {
			t.Errorf("HEAD gives the length %s", length)
		}
		if tail := h.Get(path, "Range: bytes=150000-").Expect(206); tail.Body != string(version[150_000:]) {
			t.Error("the range has other bytes")
		}

		answers := make([]hubtest.Response, 4)
		var pulls sync.WaitGroup
		for i := range answers {
			pulls.Go(func() { answers[i] = h.Get(path) })
		}
		pulls.Wait()
		for _, answer := range answers {
			answer.Expect(200, string(version))
		}
	}

	// These two are the packs themselves, so nothing is made or cached for them.
	whole := h.Get(hubtest.DeltaPath(v[3], nil)).ExpectDelta(v[3], nil)
	h.Get(hubtest.DeltaPath(v[3], nil), "Range: bytes=100-", "If-Range: "+whole.Header.Get("Etag")).Expect(206)
	expectFormat(t, h.Get(hubtest.DeltaPath(v[2], v[3])+"?format=2").ExpectDelta(v[2], v[3]), "KPD2")
	if cached := hubtest.DiskUse(h.path("cache")); cached > 0 {
		t.Errorf("%d bytes of streams were made", cached)
	}

	expectFormat(t, whole, "KPD1")
	expectFormat(t, h.Get(hubtest.DeltaPath(v[2], v[3])).ExpectDelta(v[2], v[3]), "KPD1")
	h.Get(hubtest.DeltaPath(v[3], v[0])).ExpectDelta(v[3], v[0])
	h.expectSound()
}

func TestAPushedDeltaOutlivesPackingAndAPackedBaseTakesTheNext(t *testing.T) {
	h := start(t, withPlainCache(0))
	v := hubtest.Versions(1, 3, treeSize)
	h.Push(hubtest.NewEnvironment(v[0]), "dev")

	for i := 1; i < len(v); i++ {
		h.gc()
		stream := pushUpdate(h, h.Client, "dev", v[i], v[i-1])
		h.gc()
		h.Get(hubtest.DeltaPath(v[i], v[i-1])+"?format=2").Expect(200, string(stream))
	}
	h.Pull("dev", hubtest.NewEnvironment(v[2]))
}

func TestThePlainCacheKeepsToItsSize(t *testing.T) {
	h := start(t, withPlainCache(treeSize*5/2))
	v := pushVersions(h, 5)

	cached := func() (indexes []int) {
		for i, version := range v {
			if _, err := os.Stat(h.plainFile(version)); err == nil {
				indexes = append(indexes, i)
			}
		}
		return indexes
	}

	h.gc()
	if got := cached(); !slices.Equal(got, []int{4}) {
		t.Fatalf("after GC the plain versions are %v", got)
	}

	for i := range 4 {
		h.Get(hubtest.ObjectPath(v[i])).Expect(200, string(v[i]))
		rig.Eventually(t, "the version to be cached", func() bool { return slices.Contains(cached(), i) })
		if got := cached(); len(got) > 2 {
			t.Fatalf("the cache holds %v", got)
		}
	}
}

func TestDeletingAVersionBreaksNoOtherAndFreesIt(t *testing.T) {
	h := start(t, withPlainCache(0))
	v := pushVersions(h, 5)
	h.gc()

	left := []int{0, 1, 2, 3, 4}
	for _, doomed := range []int{2, 4, 0, 3, 1} {
		h.Do("DELETE", fmt.Sprint("/tags/dev@", doomed), nil).Expect(200)
		left = slices.DeleteFunc(left, func(i int) bool { return i == doomed })

		// First with no packing, as when the hub is killed between the two steps.
		_, err := h.store.Collect(t.Context(), nil, false)
		rig.Check(t, err)
		h.expectSound()
		h.gc()
		h.expectSound()

		for _, i := range left {
			h.Pull(fmt.Sprint("dev@", i), hubtest.NewEnvironment(v[i]))
		}
		if _, kept, _ := h.store.PackOf(t.Context(), storage.BLAKE3.Sum(v[doomed])); kept {
			t.Errorf("version %d is still on the disk", doomed)
		}
	}

	if size := hubtest.DiskUse(h.path("content")); size != 0 {
		t.Errorf("%d bytes are left", size)
	}
}

func TestAVersionThatIsCurrentAgainDependsOnNoOther(t *testing.T) {
	h := start(t, withPlainCache(0))
	v := pushVersions(h, 3)
	h.gc()

	h.Tag("dev@rolled-back", hubtest.NewEnvironment(v[0])).Expect(200)
	h.gc()
	if h.packOf(v[0]).IsDelta() || h.trees() > 0.7 {
		t.Errorf("its pack is %+v, and all take %.2f trees", h.packOf(v[0]), h.trees())
	}
	for _, version := range v {
		h.Get(hubtest.ObjectPath(version)).Expect(200, string(version))
	}
}

func TestADamagedDeltaIsNamedAndSparesNewerVersions(t *testing.T) {
	h := start(t, withPlainCache(0))
	v := pushVersions(h, 4)
	h.gc()
	damaged := h.streamFile(v[1])
	flipLastByte(t, damaged)

	// A client that comes first gets no complete wrong object, and the next one hears why.
	if answer := h.Get(hubtest.ObjectPath(v[0])); answer.Err == nil && answer.Status == 200 {
		t.Fatal("a damaged version was served whole")
	}
	h.Get(hubtest.ObjectPath(v[1])).Expect(404, strings.TrimPrefix(damaged, h.path("content")+"/"))

	report, err := h.store.Verify(t.Context(), false)
	rig.Check(t, err)
	if len(report.Damaged) != 1 || !strings.HasSuffix(damaged, report.Damaged[0].File) {
		t.Fatalf("%+v", report.Damaged)
	}
	users := fmt.Sprint(report.Damaged[0].UsedBy)
	for i, version := range v {
		if named := strings.Contains(users, store.Sum(version).String()); named != (i <= 1) {
			t.Errorf("version %d is named: %t", i, named)
		}
	}

	h.gc()
	h.Pull("dev@3", hubtest.NewEnvironment(v[3]))
	h.Pull("dev@2", hubtest.NewEnvironment(v[2]))

	// Pushing that one version mends the older one too.
	h.Do("HEAD", hubtest.ObjectPath(v[1]), nil).Expect(404)
	h.Do("PUT", hubtest.ObjectPath(v[1]), v[1]).Expect(200)
	h.expectSound()
	h.gc()
	h.Pull("dev@0", hubtest.NewEnvironment(v[0]))
	h.expectSound()
}

func TestTheLastGoodCopyIsNeverDropped(t *testing.T) {
	h := start(t, withPlainCache(1<<20))
	v := hubtest.Versions(1, 3, treeSize)
	h.Push(hubtest.NewEnvironment(v[0]), "dev@0")
	h.gc()

	// The stream rots while the plain copy is in the cache.
	flipLastByte(t, h.streamFile(v[0]))
	if freed, _ := h.store.DropPlain(t.Context(), storage.BLAKE3.Sum(v[0])); freed > 0 {
		t.Fatal("the plain copy was dropped")
	}
	h.gc()
	h.expectSound()

	// A corrupt plain file is neither packed nor used as a base.
	h.Push(hubtest.NewEnvironment(v[1]), "dev@1")
	flipLastByte(t, h.plainFile(v[1]))
	h.gc()
	h.Pull("dev@0", hubtest.NewEnvironment(v[0]))
	if _, packed, _ := h.store.PackOf(t.Context(), storage.BLAKE3.Sum(v[1])); packed || h.packOf(v[0]).IsDelta() {
		t.Error("packing relied on the corrupt file")
	}
}

func TestWhatDoesNotCompressStaysPlain(t *testing.T) {
	h := start(t, withPlainCache(0))
	old, unrelated := sized(1, treeSize), sized(2, treeSize)
	h.Push(old, "dev@0")
	h.Push(unrelated, "dev@1")

	result, err := h.packer.Pack(t.Context())
	if err != nil || result.Packed != 0 || h.trees() > 2.1 {
		t.Errorf("%+v, %v, %.2f trees", result, err, h.trees())
	}
	h.Pull("dev@0", old)
}

func TestAPlainCopyStaysWhenAStreamFurtherDownItsChainRots(t *testing.T) {
	h := start(t, withPlainCache(1<<20))
	v := pushVersions(h, 3)
	h.gc()

	h.Get(hubtest.ObjectPath(v[0])).Expect(200)
	rig.Eventually(t, "the version to be cached", func() bool {
		_, err := os.Stat(h.plainFile(v[0]))
		return err == nil
	})
	flipLastByte(t, h.streamFile(v[1]))

	h.gc()
	h.Pull("dev@0", hubtest.NewEnvironment(v[0]))
}

func TestWhoPushedAVersionDoesNotMatterToItsForm(t *testing.T) {
	h := start(t, withPlainCache(1<<20))
	lead, mate := h.user("lead", "writer"), h.user("mate", "writer")
	v := hubtest.Versions(1, 2, treeSize)
	lead.Push(hubtest.NewEnvironment(v[0]), "dev@0")
	mate.Push(hubtest.NewEnvironment(v[1]), "dev@1")

	h.gc()
	if old := h.packOf(v[0]); old.Base != h.packOf(v[1]).Blob || old.IsCached() {
		t.Errorf("the last version that Ana pushed rests as %+v", old)
	}
}
