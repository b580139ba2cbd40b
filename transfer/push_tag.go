package transfer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/wire"
)

// swapTries bounds the rounds of a push that others keep overtaking. One of the rivals wins each round.
const swapTries = 100

// errPruned means that part of a push was deleted from the remote before its tag was set.
var errPruned = errors.New("part of the push was deleted from the remote meanwhile; push again")

// tagWriter is the last step of a push. It does nothing if the push has no tag.
type tagWriter struct {
	client *Client
	parcel parcel
	opts   PushOptions

	// current is the tag as it was last read, or zero if there is none.
	current wire.Entry
	// unreadable is set if the tag may exist, but the remote would not show it.
	unreadable bool

	written Resolution
	notes   []string
}

func (t *tagWriter) envID() store.EnvID { return t.parcel.record.Metadata.ID }

// replaced returns the other environment that the tag pointed at, or zero.
func (t *tagWriter) replaced() Resolution {
	if t.current.EnvID == t.envID() {
		return Resolution{}
	}
	return Resolution{ID: t.current.EnvID, PushedAt: t.current.PushedAt}
}

// check reads the tag, and says why this push must not write it.
func (t *tagWriter) check(ctx context.Context) error {
	if t.opts.Tag == (wire.Ref{}) {
		return nil
	}
	if err := t.checkSignable(); err != nil {
		return err
	}
	if err := t.read(ctx); err != nil {
		return err
	}

	if other := t.replaced(); !other.ID.IsZero() && t.opts.MayReplace != nil {
		if err := t.opts.MayReplace(other); err != nil {
			return err
		}
	}
	return t.checkSignedLast()
}

func (t *tagWriter) read(ctx context.Context) error {
	entry, err := t.client.readTag(ctx, t.opts.Tag)
	t.current, t.unreadable = wire.Entry{}, false

	// A damaged tag is mended by pushing it again, and an account may be allowed to write what it cannot read.
	_, standsAlone := t.client.remote.(TagReader)
	hidden := errors.Is(err, ErrUnauthorized)
	spoilt := errors.Is(err, store.ErrIntegrity) || errors.Is(err, ability.ErrForeignTag)
	switch {
	case standsAlone && (hidden || spoilt) && t.opts.MayReplace == nil:
		t.unreadable = true
		return nil
	case standsAlone && spoilt:
		return store.Errorf(ErrTagMoved, "it is not known whose work this push would replace (%v); "+
			"push under another tag, or with --replace", err)
	case errors.Is(err, store.ErrNotFound):
		return nil
	case err != nil:
		return err
	}

	entry.Signature, err = t.client.signatureOf(ctx, t.opts.Tag, entry)
	if err != nil && !errors.Is(err, store.ErrIntegrity) {
		return err
	}
	t.current = entry
	return nil
}

// checkSignable refuses a signature that would vouch for nothing, or that the remote would drop.
func (t *tagWriter) checkSignable() error {
	if t.opts.Signature == "" {
		return nil
	}

	if env := t.parcel.record.Metadata; env.MadeByOriginal() {
		return store.Errorf(store.ErrInvalid, "the id of %s is of the original Karapace's kind and does not cover "+
			"its content, so a signature would prove nothing; build its manifest again, and push that", env.Label())
	}

	_, isHub := t.client.remote.(Uploader)
	announcer, announces := t.client.remote.(Announcer)
	if isHub && announces && !announcer.Announcement().Has(wire.Signatures) {
		return store.Errorf(store.ErrInvalid,
			"%s is a hub that would drop the signature; have it upgraded, or push unsigned", t.client.Name())
	}
	return nil
}

// checkSignedLast refuses to put an earlier signature over a later one, which those who pull would take for a replay.
func (t *tagWriter) checkSignedLast() error {
	if t.opts.Signature == "" || t.current.Signature == "" {
		return nil
	}

	lead := t.current.PushedAt.Time().Sub(t.opts.SignedAt.Time())
	if lead <= 0 || lead > wire.MaxClockSkew {
		return nil
	}
	return store.Errorf(ErrTagMoved, "%s on %s was signed at %s, which is later than this push's signature of %s; "+
		"push again, and if that fails too, check the clocks",
		t.opts.Tag, t.client.Name(), t.current.PushedAt.Time().Format(time.RFC3339), t.opts.SignedAt)
}

func (t *tagWriter) write(ctx context.Context) error {
	if t.opts.Tag == (wire.Ref{}) {
		return nil
	}

	// Under the lock, a prune comes wholly before the check of the blobs or wholly after the tag.
	if dir, ok := t.client.remote.(directory); ok {
		return dir.WithLock(ctx, func(ctx context.Context) error {
			if err := t.checkStillThere(ctx); err != nil {
				return err
			}
			return t.checkAndSet(ctx)
		})
	}

	err := t.checkAndSet(ctx)
	for try := 1; errors.Is(err, errOvertaken) && try < swapTries; try++ {
		err = t.checkAndSet(ctx)
	}
	return err
}

var errOvertaken = store.Errorf(ErrTagMoved, "others keep moving the tag; push again")

func (t *tagWriter) checkAndSet(ctx context.Context) error {
	if err := t.check(ctx); err != nil {
		return err
	}

	// Those who pull tell a stale remote by this time, so it must grow even if the clocks disagree.
	now := time.Now()
	if last := t.current.PushedAt.Time(); !now.After(last) {
		now = last.Add(time.Millisecond)
	}

	entry := wire.NewEntry(t.parcel.record.Metadata, now)
	t.notes = nil
	switch {
	case t.opts.Signature != "":
		entry.Signature, entry.PushedAt = t.opts.Signature, t.opts.SignedAt
	case t.current.Signature != "" && t.current.EnvID == entry.EnvID:
		entry = t.current // Somebody has signed exactly this, and an unsigned push has nothing to add.
	case t.current.Signature != "":
		t.notes = []string{fmt.Sprintf("%s was signed and now is not, so those who require signatures will refuse it; "+
			"push again with --sign", t.opts.Tag)}
	}
	t.written = Resolution{ID: entry.EnvID, PushedAt: entry.PushedAt}

	swapper, ok := t.client.remote.(TagSwapper)
	if !ok || t.unreadable {
		return retry(ctx, func() error { return t.client.remote.SetTag(ctx, t.opts.Tag, entry) })
	}

	err := retry(ctx, func() error { return swapper.SwapTag(ctx, t.opts.Tag, t.current.EnvID, entry) })
	if errors.Is(err, ErrTagMoved) {
		return errOvertaken
	}
	return err
}

// checkStillThere fails with errPruned if a blob that the push sent or relied on has gone.
func (t *tagWriter) checkStillThere(ctx context.Context) error {
	for _, object := range t.parcel.objects {
		has, err := t.client.hasObject(ctx, object, anyForm)
		if err != nil {
			return err
		}
		if !has {
			return errPruned
		}
	}

	records := []wire.Blob{metadataBlob(t.envID())}
	for _, file := range t.parcel.layers {
		records = append(records, layerBlob(file.key))
	}

	for _, blob := range records {
		_, err := t.client.stat(ctx, blob)
		if errors.Is(err, store.ErrNotFound) {
			return errPruned
		}
		if err != nil {
			return err
		}
	}
	return nil
}
