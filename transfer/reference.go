package transfer

import (
	"context"
	"errors"
	"path"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Reference is what a user asks a remote for: a tagged name or an id.
type Reference struct {
	Ref wire.Ref
	ID  store.EnvID
}

// ParseReference accepts NAME, NAME@TAG or a whole id.
func ParseReference(s string) (Reference, error) {
	s = strings.TrimSpace(s)
	if id, err := store.ParseEnvID(strings.ToLower(s)); err == nil && !id.IsZero() {
		return Reference{ID: id}, nil
	}

	ref, err := wire.ParseRef(s)
	return Reference{Ref: ref}, err
}

func (r Reference) String() string {
	if r.ID.IsZero() {
		return r.Ref.String()
	}
	return r.ID.Short()
}

// LocalName returns the name that a pull of a tag takes by default. It is empty for an id.
func (r Reference) LocalName() store.Name { return localName(r.Ref.Name) }

// localName makes a store's name of a remote's, which may have folders and dots. It is empty if that fails.
func localName(remoteName string) store.Name {
	last := path.Base("/" + remoteName)
	name, _ := store.ParseName(strings.ReplaceAll(last, ".", "-"))
	return name
}

// Resolution is what a reference stands for on a remote.
type Resolution struct {
	ID store.EnvID
	// PushedAt is when the tag was set, by the pusher's clock. It is empty for an id.
	PushedAt store.Timestamp
	// Signer is empty unless a Verifier has accepted the tag.
	Signer string
}

// Verifier decides whether a tag is vouched for.
type Verifier interface {
	// Verify returns who signed the entry as the value of ref, or why it must be refused.
	Verify(ref wire.Ref, entry wire.Entry) (signer string, err error)
}

// RequireSignatures makes the client follow only the tags that verifier accepts,
// and pull only environments whose content can be checked against their id.
func (c *Client) RequireSignatures(verifier Verifier) { c.verifier = verifier }

// Resolve returns the id that a reference stands for on the remote.
func (c *Client) Resolve(ctx context.Context, ref Reference) (store.EnvID, error) {
	resolution, err := c.Lookup(ctx, ref)
	return resolution.ID, err
}

// Lookup is Resolve, and also tells when the tag was set and who signed it.
func (c *Client) Lookup(ctx context.Context, ref Reference) (Resolution, error) {
	if !ref.ID.IsZero() {
		_, err := c.stat(ctx, metadataBlob(ref.ID))
		return Resolution{ID: ref.ID}, c.explainAbsence(ref, err)
	}

	entry, err := c.readTag(ctx, ref.Ref)
	if err != nil {
		return Resolution{}, c.explainAbsence(ref, err)
	}

	resolution := Resolution{ID: entry.EnvID, PushedAt: entry.PushedAt}
	if c.verifier == nil {
		return resolution, nil
	}

	if entry.Signature, err = c.signatureOf(ctx, ref.Ref, entry); err != nil {
		return Resolution{}, err
	}
	if resolution.Signer, err = c.verifier.Verify(ref.Ref, entry); err != nil {
		return Resolution{}, err
	}
	return resolution, nil
}

func (c *Client) explainAbsence(ref Reference, err error) error {
	if errors.Is(err, store.ErrNotFound) {
		return store.Errorf(store.ErrNotFound, "%s has no %s; `karapacectl remote tags` shows what it has",
			c.Name(), ref)
	}
	return err
}
