package envs_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// signed gives a tag a signature of the size that a large RSA key makes. The hub does not look inside.
func signed(c hubtest.Client, ref string, e hubtest.Environment) wire.Entry {
	value := e.Entry()
	value.Signature = wire.Signature("-----BEGIN SSH SIGNATURE-----\n" + strings.Repeat("A", 6000) + e.Metadata.ID.String())
	c.Do("PUT", "/tags/"+ref, storage.Encode(value)).Expect(200)
	return value
}

func TestASignatureOutlivesClientsThatDropIt(t *testing.T) {
	h := start(t, storage.Options{})
	one, two, other := environment("one"), environment("two"), environment("other")
	h.Push(one)
	h.Push(two)
	h.Push(other)

	first := signed(h.Client, "dev", one)
	stale := h.Get("/registry")
	setThroughRegistry(t, h.Client, "other@latest", other).Expect(200)
	if got := tagValue(t, h.Client, "dev"); got.Signature != first.Signature {
		t.Fatal("rewriting the registry dropped the signature")
	}

	// This client read the first value, and sends it back unsigned after the tag has moved.
	second := signed(h.Client, "dev", two)
	h.Do("PUT", "/registry", rewritten(t, stale, "late@latest", other)).Expect(200)
	if got := tagValue(t, h.Client, "dev"); got.EnvID != two.Metadata.ID || got.Signature != second.Signature {
		t.Errorf("a stale registry made the tag %s", got.EnvID)
	}

	// A real move by such a client must not keep a signature that was for something else.
	setThroughRegistry(t, h.Client, "dev@latest", other).Expect(200)
	if got := tagValue(t, h.Client, "dev"); got.EnvID != other.Metadata.ID || got.Signature != "" {
		t.Errorf("the moved tag is %s, signed %t", got.EnvID, got.Signature != "")
	}

	second.Signature = wire.Signature(strings.Repeat("A", wire.MaxEntrySize))
	h.Do("PUT", "/tags/dev", storage.Encode(second)).Expect(413)
}

func TestOfManyWhoSawOneValueOnlyOneMovesTheTag(t *testing.T) {
	h := start(t, storage.Options{})
	h.Push(environment("start"), "dev")

	// A proxy that compresses hands the client a weak tag.
	seen := "If-Match: W/" + h.Get("/tags/dev").Header.Get("Etag")

	var moved, refused atomic.Int32
	var pushes sync.WaitGroup
	for i := range 8 {
		e := environment(fmt.Sprint(i))
		h.Push(e)
		pushes.Go(func() {
			switch h.Tag("dev", e, seen).Status {
			case 200:
				moved.Add(1)
			case 412:
				refused.Add(1)
			}
		})
	}
	pushes.Wait()

	if moved.Load() != 1 || refused.Load() != 7 {
		t.Errorf("%d moved the tag and %d were refused", moved.Load(), refused.Load())
	}
}

func TestHistoryTellsWhoMovedATagAndFromWhat(t *testing.T) {
	h := start(t, storage.Options{})
	lead, mate := h.user("lead", "writer"), h.user("mate", "writer=team/*")
	one, two := environment("one"), environment("two")
	names := map[store.EnvID]string{{}: "-", one.Metadata.ID: "one", two.Metadata.ID: "two"}

	lead.Push(one, "team/dev", "private")
	lead.Push(one, "team/dev")
	mate.Push(two)
	setThroughRegistry(t, mate, "team/dev@latest", two).Expect(200)
	lead.Do("DELETE", "/tags/team/dev", nil).Expect(200)
	h.gc()

	expect := func(c hubtest.Client, query, want string) {
		t.Helper()
		history, err := wire.ParseHistory([]byte(c.Get("/history" + query).Expect(200).Body))
		rig.Check(t, err)

		var lines []string
		for _, e := range history.Events {
			lines = append(lines, fmt.Sprint(e.By, " ", e.Tag, " ", names[e.Previous], ">", names[e.EnvID]))
		}
		if got := strings.Join(lines, ", "); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}

	const team = "lead team/dev@latest two>-, mate team/dev@latest one>two, lead team/dev@latest ->one"
	expect(lead, "?tag=team/dev", team)
	expect(lead, "?tag=private@latest", "lead private@latest ->one")
	expect(mate, "", team)
	mate.Get("/history?tag=private").Expect(403)
	h.Get("/history").Expect(401)
}

func TestOnlyWhatOneMayReadCanBeTaggedOrNamed(t *testing.T) {
	h := start(t, storage.Options{})
	secret := environment("secret")
	h.user("lead", "writer").Push(secret, "private")
	guest := h.user("guest", "writer=team/*")

	guest.Get(hubtest.ObjectPath(secret.Object)).Expect(404)
	guest.Get("/blobs/Object").Expect(200, "[]")
	guest.Tag("team/dev", secret).Expect(400, "not on the hub")
	guest.Do("PUT", secret.LayerPath(), secret.Layer.Encode()).Expect(200)
	guest.Do("PUT", secret.Path(), secret.Encode()).Expect(400, "needs Object/")
}
