package exchange

import (
	"context"
	"fmt"
	"time"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/remotestate"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// Statement returns what a caller signs for a push. That way its private key never crosses the bus.
func (x *Transfers) Statement(query, tag string) (dbusapi.Statement, error) {
	session, env, err := x.Catalog.Pin(query)
	if err != nil {
		return dbusapi.Statement{}, err
	}
	defer session.Close()

	if env, err = catalog.Shared(session, env); err != nil {
		return dbusapi.Statement{}, err
	}
	ref, err := tagToPush(env, tag)
	if err != nil {
		return dbusapi.Statement{}, err
	}
	if ref == (wire.Ref{}) {
		return dbusapi.Statement{}, errNothingToSign
	}

	entry := wire.NewEntry(env, time.Now())
	return dbusapi.Statement{
		Text: string(entry.Statement(ref)), Namespace: wire.SignatureNamespace, SignedAt: string(entry.PushedAt),
	}, nil
}

var errNothingToSign = store.Errorf(store.ErrInvalid, "a signature belongs to a tag, and this push sets none; give --tag")

// signedTag is a push's signature. Its entry is zero if the push has none.
type signedTag struct {
	ref   wire.Ref
	entry wire.Entry
	// fingerprint is that of the key that signed.
	fingerprint string
	// verifier is nil unless this machine requires signatures of the remote.
	verifier *remotestate.Verifier
}

// signTag checks the signature that came with a push, or else makes one with the remote's signing key, if it has one.
func (x *Transfers) signTag(
	ctx context.Context, target remotes.Target, env store.Metadata, ref wire.Ref, opts dbusapi.PushOptions,
) (signedTag, error) {
	settings, err := x.Config.Signing(target)
	if err != nil {
		return signedTag{}, err
	}

	signed := signedTag{ref: ref, verifier: x.Dialer.Verifier(target, settings)}
	entry := wire.NewEntry(env, time.Now())

	switch hasTag := ref != (wire.Ref{}); {
	case opts.Signature != "" && !hasTag:
		return signedTag{}, errNothingToSign

	case opts.Signature != "":
		entry.Signature, entry.PushedAt = wire.Signature(opts.Signature), store.Timestamp(opts.SignedAt)

	case settings.Key == "" || opts.NoSign || !hasTag:
		return signed, nil

	case x.Dialer.System:
		return signedTag{}, store.Errorf(store.ErrInvalid, "pushes to %s are to be signed, and the system daemon signs "+
			"for nobody; send a signature of what Statement returns, or the option no-sign", target.Address())

	default:
		key := sshsig.KeyFile{Path: settings.Key, Agent: x.Config.Shell(opts.Shell).Path("SSH_AUTH_SOCK")}
		signature, err := key.Sign(ctx, wire.SignatureNamespace, entry.Statement(ref))
		if err != nil {
			return signedTag{}, store.Errorf(store.ErrInvalid, "pushes to %s are to be signed: %w", target.Address(), err)
		}
		entry.Signature = wire.Signature(signature)
	}

	key, err := sshsig.Verify(string(entry.Signature), wire.SignatureNamespace, entry.Statement(ref))
	if err != nil || entry.PushedAt.Time().IsZero() {
		return signedTag{}, store.Errorf(store.ErrInvalid,
			"the signature is not one of %s as %s with that time; the name may have moved, so push again", env.ID.Short(), ref)
	}

	signed.entry, signed.fingerprint = entry, sshsig.Fingerprint(key)
	return signed, nil
}

// confirm follows a push. It fills in the signer, and warns if this machine would itself refuse the tag.
// Verifying also remembers the signature, so that the one before it cannot be replayed here.
func (s signedTag) confirm(written *transfer.Resolution) (notes []string) {
	written.Signer = s.fingerprint
	if s.verifier == nil || s.entry.Signature == "" {
		return nil
	}

	signer, err := s.verifier.Verify(s.ref, s.entry)
	if err != nil {
		return []string{fmt.Sprintf("a pull on this machine would fail: %v", err)}
	}

	written.Signer = signer
	return nil
}
