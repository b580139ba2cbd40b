package remotetest

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// tagsOf lists a remote's tags as "NAME@TAG ID", sorted.
func tagsOf(t *testing.T, dial transfer.Dialer) []string {
	registry, err := Open(t, dial).Tags(t.Context())
	rig.Check(t, err)

	var lines []string
	for _, ref := range registry.Refs() {
		entry, _ := registry.Lookup(ref)
		lines = append(lines, ref.String()+" "+entry.EnvID.Short())
	}
	return lines
}

// pushTwo leaves two small environments on the remote, tagged a@latest and b@latest.
func pushTwo(t *testing.T, ends Ends) (a, b store.Metadata) {
	pusher := NewUser(t)
	a = pusher.Publish(ends.Write, "a", Files{"file": []byte("a")})
	b = pusher.Publish(ends.Write, "b", Files{"file": []byte("b")})
	return a, b
}

func keepsOtherTags(t *testing.T, _ Subject, ends Ends) {
	a, b := pushTwo(t, ends)
	rig.Check(t, Open(t, ends.Write).SetTag(t.Context(), Ref(t, "a@old"), wire.NewEntry(a, time.Now())))
	rig.Check(t, Open(t, ends.Write).SetTag(t.Context(), Ref(t, "a"), wire.NewEntry(b, time.Now())))
	want := []string{"a@latest " + b.ID.Short(), "a@old " + a.ID.Short(), "b@latest " + b.ID.Short()}
	rig.SameLines(t, want, tagsOf(t, ends.Read))

	rig.Check(t, Connect(t, ends.Write).RemoveTag(t.Context(), Ref(t, "a")))
	rig.SameLines(t, want[1:], tagsOf(t, ends.Read))

	_, err := Connect(t, ends.Read).Resolve(t.Context(), transfer.Reference{Ref: Ref(t, "a")})
	WantError(t, err, store.ErrNotFound)
}

func keepsConcurrentTags(t *testing.T, subject Subject, ends Ends) {
	if subject.MayLoseTags {
		t.Skip("this kind of remote has no conditional write")
	}
	a, _ := pushTwo(t, ends)

	failures := make([]error, 12)
	var writers sync.WaitGroup
	for i := range failures {
		remote, ref := Open(t, ends.Write), Ref(t, fmt.Sprint("a@", i))
		writers.Go(func() { failures[i] = remote.SetTag(t.Context(), ref, wire.NewEntry(a, time.Now())) })
	}
	writers.Wait()

	rig.Check(t, errors.Join(failures...))
	rig.Equal(t, len(tagsOf(t, ends.Read)), 2+len(failures))
}

// A remote does not check a signature, so any text will do.
func keepsSignatures(t *testing.T, _ Subject, ends Ends) {
	a, b := pushTwo(t, ends)
	writer := Open(t, ends.Write)
	if hub, ok := writer.(transfer.Announcer); ok && !hub.Announcement().Has(wire.Signatures) {
		if _, uploads := writer.(transfer.Uploader); uploads {
			t.Skip("this hub does not keep signatures")
		}
	}

	signed := wire.NewEntry(a, time.Now())
	signed.Signature = "-----BEGIN SSH SIGNATURE-----\nU1NIU0lH+/==\n-----END SSH SIGNATURE-----\n"
	rig.Check(t, writer.SetTag(t.Context(), Ref(t, "a"), signed))
	rig.Check(t, Open(t, ends.Write).SetTag(t.Context(), Ref(t, "c"), wire.NewEntry(b, time.Now())))

	reader := Open(t, ends.Read)
	registry, err := reader.Tags(t.Context())
	rig.Check(t, err)
	got, _ := registry.Lookup(Ref(t, "a"))
	if single, ok := reader.(transfer.TagReader); ok {
		got, err = single.Tag(t.Context(), Ref(t, "a"))
		rig.Check(t, err)
	}
	rig.Equal(t, got.Signature, signed.Signature)
	rig.Equal(t, got.PushedAt, signed.PushedAt)
}

func swapsTags(t *testing.T, _ Subject, ends Ends) {
	a, b := pushTwo(t, ends)
	swapper := ability[transfer.TagSwapper](t, ends.Write)
	swap := func(tag string, expected store.EnvID, env store.Metadata) error {
		return swapper.SwapTag(t.Context(), Ref(t, tag), expected, wire.NewEntry(env, time.Now()))
	}

	var absent store.EnvID
	WantError(t, swap("new", a.ID, b), transfer.ErrTagMoved)
	rig.Check(t, swap("new", absent, a))
	WantError(t, swap("new", absent, b), transfer.ErrTagMoved)
	rig.Check(t, swap("new", a.ID, b))
	rig.Check(t, swap("new", a.ID, b)) // A retry whose first answer was lost.
	WantError(t, swap("new", store.EnvID(store.Sum(nil)), a), transfer.ErrTagMoved)
	rig.Equal(t, tagsOf(t, ends.Read)[2], "new@latest "+b.ID.Short())

	// Of two who expect the same, exactly one wins.
	for round := range 4 {
		ref := Ref(t, fmt.Sprint("race@", round))
		results := make([]error, 2)
		var rivals sync.WaitGroup
		for i, env := range []store.Metadata{a, b} {
			rival := ability[transfer.TagSwapper](t, ends.Write)
			rivals.Go(func() { results[i] = rival.SwapTag(t.Context(), ref, absent, wire.NewEntry(env, time.Now())) })
		}
		rivals.Wait()

		rig.Equal(t, slices.Contains(results, nil), true)
		WantError(t, errors.Join(results...), transfer.ErrTagMoved)
	}
}

func remembersHistory(t *testing.T, _ Subject, ends Ends) {
	a, b := pushTwo(t, ends)
	rig.Check(t, Open(t, ends.Write).SetTag(t.Context(), Ref(t, "a"), wire.NewEntry(b, time.Now())))
	rig.Check(t, Connect(t, ends.Write).RemoveTag(t.Context(), Ref(t, "a")))

	reader := Connect(t, ends.Read)
	history, err := reader.TagHistory(t.Context(), Ref(t, "a"))
	if errors.Is(err, errors.ErrUnsupported) {
		t.Skip("this server keeps no history")
	}
	rig.Check(t, err)

	var got []string
	for _, event := range history.Events {
		rig.Equal(t, event.At.Time().IsZero(), false)
		got = append(got, fmt.Sprintf("%s from %s to %s", event.Tag, event.Previous, event.EnvID))
	}
	rig.SameLines(t, []string{
		fmt.Sprintf("a@latest from %s to %s", b.ID, store.EnvID{}),
		fmt.Sprintf("a@latest from %s to %s", a.ID, b.ID),
		fmt.Sprintf("a@latest from %s to %s", store.EnvID{}, a.ID),
	}, got)

	all, err := reader.TagHistory(t.Context(), wire.Ref{})
	rig.Check(t, err)
	rig.Equal(t, len(all.Events), 4)
}
