package envs_test

import (
	"path/filepath"
	"slices"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func sized(seed uint64, size int) hubtest.Environment {
	return hubtest.NewEnvironment(rig.Noise(seed, size))
}

func check(c hubtest.Client, tag string, e hubtest.Environment) hubtest.Response {
	objects := []wire.PlannedObject{{Key: store.Sum(e.Object), Size: int64(len(e.Object))}}
	return c.Do("POST", "/push-check", storage.Encode(wire.PushPlan{Tag: tag, EnvID: e.Metadata.ID, Objects: objects}))
}

// expectNoTrace ends the test if a push leaves a file that was not there before.
func (h hub) expectNoTrace(push func()) {
	h.t.Helper()
	list := func() []string {
		files, err := filepath.Glob(h.path("content", "*", "*", "*"))
		rig.Check(h.t, err)
		return files
	}

	before := list()
	push()
	if after := list(); !slices.Equal(before, after) {
		h.t.Fatalf("the refused push turned %d files into %d", len(before), len(after))
	}
}

func TestThePushCheckGivesTheRefusalThatThePushWouldMeet(t *testing.T) {
	h := start(t, storage.Options{})
	e := environment("tree")
	writer, reader := h.user("lead", "writer=team/*"), h.user("mate", "reader")

	check(writer, "team/dev@v1", e).Expect(200)
	check(writer, "", e).Expect(200)
	check(writer, "other@v1", e).Expect(403, "may not write", "other")
	check(reader, "team/dev@v1", e).Expect(403)
	check(h.Client, "team/dev@v1", e).Expect(401)
	check(writer, "team/dev@v1", sized(1, 9<<20)).Expect(413, "max_blob")

	id := `"env_id":"` + e.Metadata.ID.String() + `"`
	for _, bad := range []string{
		`<html>`, `{}`, `{` + id + `,"tag":"a b"}`, `{` + id + `,"objects":[{"size":1}]}`,
		`{` + id + `,"objects":[{"key":"` + e.Metadata.ID.String() + `","size":-1}]}`,
	} {
		writer.Do("POST", "/push-check", []byte(bad)).Expect(400)
	}
}

func TestAnImmutableTagStaysAsItIs(t *testing.T) {
	h := start(t, storage.Options{Immutable: []storage.ImmutableRule{{Tags: []units.Pattern{"v*"}}}})
	release, other := originals("id", "release"), environment("other")
	h.Push(release, "dev@v1", "dev@latest")
	h.Push(environment("has the same manifest as other"), "keep")

	check(h.Client, "dev@v1", release).Expect(200)
	check(h.Client, "dev@v1", other).Expect(403, "immutable")
	h.Push(release, "dev@v1")
	h.Do("DELETE", "/tags/dev@v1", nil).Expect(403, "immutable")

	h.expectNoTrace(func() {
		h.Push(other)
		h.Tag("dev@v1", other).Expect(403, "immutable", "new tag")
	})
	h.expectNoTrace(func() {
		h.Push(other)
		setThroughRegistry(t, h.Client, "dev@v1", other).Expect(403, "immutable")
	})

	// The original gives other layers the same id.
	rebuilt := originals("id", "rebuilt")
	h.PushParts(rebuilt)
	h.Do("PUT", rebuilt.Path(), rebuilt.Encode()).Expect(403, "immutable")

	h.Push(other, "dev@latest")
	_, err := h.store.Collect(t.Context(), []storage.Rule{{KeepLast: 1, UntaggedUnusedFor: &units.Duration{}}}, false)
	rig.Check(t, err)
	h.Pull("dev@v1", release)
}

func TestAPushPastAPrefixsQuotaLeavesNothingBehind(t *testing.T) {
	h := start(t, storage.Options{Quotas: []storage.Quota{{Prefix: "team/", Limit: units.Size{Bytes: 50_000}}}})
	first, second := sized(1, 30_000), sized(2, 30_000)
	h.Push(first, "team/dev", "team/same-content")

	check(h.Client, "team/dev@v2", first).Expect(200)
	check(h.Client, "team/dev", second).Expect(403, "quota", "team/")
	h.expectNoTrace(func() {
		h.Push(second)
		h.Tag("team/dev", second).Expect(403, "quota")
	})
	h.Get(second.Path()).Expect(404)
	h.Pull("team/dev", first)
	h.Push(second, "elsewhere")

	h.Do("DELETE", "/tags/team/dev", nil).Expect(200)
	h.Do("DELETE", "/tags/team/same-content", nil).Expect(200)
	h.gc()
	h.Tag("team/dev", second).Expect(200)
	h.expectSound()
}

func TestAnAccountPaysOnlyForWhatItUploads(t *testing.T) {
	h := start(t, storage.Options{Quotas: []storage.Quota{{Account: "*", Limit: units.Size{Bytes: 50_000}}}})
	lead, mate := h.user("lead", "writer"), h.user("mate", "writer")
	anas, bens := sized(1, 40_000), sized(2, 40_000)
	lead.Push(anas, "dev")
	mate.Push(bens, "own")

	check(mate, "copy", anas).Expect(200)
	mate.Do("PUT", anas.Path(), anas.Encode()).Expect(200)
	mate.Tag("copy", anas).Expect(200)

	fits, large := rig.Noise(3, 5000), sized(4, 20_000)
	check(mate, "", large).Expect(403, "the account mate")
	h.expectNoTrace(func() {
		mate.Do("PUT", hubtest.ObjectPath(fits), fits).Expect(200)
		mate.Do("PUT", hubtest.ObjectPath(large.Object), large.Object).Expect(403, "quota")
		stream := hubtest.EncodeDelta(t, large.Object, nil, 0)
		mate.Do("PUT", hubtest.UploadPath(large.Object), stream).Expect(403, "quota")
	})

	// Sending again what one has is how a damaged copy is repaired.
	mate.Push(bens, "own")
	h.expectSound()
}
