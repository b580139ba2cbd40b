package envs_test

import (
	"archive/tar"
	"bytes"
	"fmt"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

func expectFormat(t *testing.T, answer hubtest.Response, magic string) {
	t.Helper()
	if !strings.HasPrefix(answer.Body, magic) {
		t.Fatalf("the stream starts with %.4q, want %s", answer.Body, magic)
	}
}

func TestOnlyThoseWhoAskGetTheSecondFormat(t *testing.T) {
	h := start(t, storage.Options{})
	v := hubtest.Versions(1, 3, 100_000)
	h.Push(hubtest.NewEnvironment(v[0]), "dev")

	pushed := hubtest.EncodeDelta2(t, v[1], v[0])
	h.Do("PUT", hubtest.UploadPath(v[1]), pushed).Expect(200)
	h.Push(hubtest.NewEnvironment(v[2]), "other")

	path := hubtest.DeltaPath(v[1], v[0])
	expectFormat(t, h.Get(path).ExpectDelta(v[1], v[0]), "KPD1")
	expectFormat(t, h.Get(path+"?format=nonsense").ExpectDelta(v[1], v[0]), "KPD1")
	h.Get(path+"?format=2").Expect(200, string(pushed))
	h.Get(path+"?format=3").Expect(200, string(pushed))

	expectFormat(t, h.Get(hubtest.DeltaPath(v[2], v[0])+"?format=2").ExpectDelta(v[2], v[0]), "KPD2")
	expectFormat(t, h.Get(hubtest.DeltaPath(v[2], nil)+"?format=2").ExpectDelta(v[2], nil), "KPD1")
}

// pushUpdate sends a version as a delta, as a client does, and returns the stream.
func pushUpdate(h hub, c hubtest.Client, ref string, target, base []byte) []byte {
	e, stream := hubtest.NewEnvironment(target), hubtest.EncodeDelta2(h.t, target, base)

	c.Do("PUT", hubtest.UploadPath(target), stream).Expect(200)
	c.Do("PUT", e.LayerPath(), e.Layer.Encode()).Expect(200)
	c.Do("PUT", e.Path(), e.Encode()).Expect(200)
	c.Tag(ref, e).Expect(200)
	return stream
}

func debianTree(t *testing.T, version string, filler []byte) []byte {
	var out bytes.Buffer
	archive := tar.NewWriter(&out)

	status := "Package: jq\nStatus: install ok installed\nVersion: " + version + "\n"
	for _, file := range [][2]string{{"usr/bin/jq", string(filler)}, {"var/lib/dpkg/status", status}} {
		rig.Check(t, archive.WriteHeader(&tar.Header{Name: file[0], Size: int64(len(file[1]))}))
		_, _ = archive.Write([]byte(file[1]))
	}
	rig.Check(t, archive.Close())
	return out.Bytes()
}

func TestAPageLearnsPusherSizesAndPackages(t *testing.T) {
	h := start(t, storage.Options{})
	filler := hubtest.Versions(1, 1, 100_000)[0]
	old, updated := debianTree(t, "1.6", filler), debianTree(t, "1.7", filler)
	first, second := hubtest.NewEnvironment(old), hubtest.NewEnvironment(updated)

	lead := h.user("lead", "writer")
	lead.Push(first, "dev")
	stream := pushUpdate(h, h.user("mate", "writer"), "dev", updated, old)

	expectPackages := func(e hubtest.Environment, want string) {
		t.Helper()
		packages, err := summary.Source{Store: h.store}.Packages(t.Context(), "dev", e.Metadata.ID)
		if err != nil || fmt.Sprint(packages) != want {
			t.Errorf("got %v (%v), want %s", packages, err, want)
		}
	}
	expectPackages(second, "[{jq 1.7}]")
	h.gc()
	h.gc()

	tags, err := summary.Source{Store: h.store}.Tags(t.Context(), "dev")
	rig.Check(t, err)
	compressed := lead.Get(hubtest.DeltaPath(updated, nil)).Expect(200).Body
	got := fmt.Sprint(len(tags), tags[0].Pusher, tags[0].EnvID, tags[0].Size, tags[0].DownloadSize, tags[0].UpdateSize)
	if want := fmt.Sprint(1, "mate", second.Metadata.ID, len(updated), len(compressed), len(stream)); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}

	moves, err := summary.Source{Store: h.store}.History(t.Context(), "dev", "", 10)
	rig.Check(t, err)
	if len(moves) != 2 || moves[0].From != first.Metadata.ID || moves[1].Pusher != "lead" || moves[1].Value.EnvID.IsZero() {
		t.Errorf("%+v", moves)
	}

	// The lists were noted, so they need the tars no more.
	rig.RemoveAll(h.path("content", "packed"))
	expectPackages(first, "[{jq 1.6}]")
	expectPackages(second, "[{jq 1.7}]")
}
