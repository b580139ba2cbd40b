package remotestate

import (
	"fmt"
	"slices"
	"time"

	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Verifier is the transfer.Verifier of a remote whose tags must be signed.
type Verifier struct {
	State State
	// Signers may be empty, and then no tag is accepted.
	Signers []sshsig.AllowedSigner
	// IsPlainServer says that each client there writes all tags back as one document.
	IsPlainServer bool
}

// Verify accepts a tag that a trusted key has signed, unless the remote has shown a later signature of it before.
func (v Verifier) Verify(ref wire.Ref, entry wire.Entry) (signer string, err error) {
	refuse := func(format string, args ...any) (string, error) {
		return "", store.Errorf(store.ErrIntegrity, "%s on %s is refused: %s", ref, v.State.remote, fmt.Sprintf(format, args...))
	}

	if entry.Signature == "" {
		var cause string
		if v.IsPlainServer {
			cause = "on that kind of server, every tag loses its signature whenever the original Karapace " +
				"or release 0.1.0 pushes any tag; "
		}
		return refuse("it is not signed, and you take only signed tags from there; "+
			"%shave it pushed again with --sign", cause)
	}

	// The statement has the tag's own name and id in it, so a signature that was moved from another does not match.
	key, err := sshsig.Verify(string(entry.Signature), wire.SignatureNamespace, entry.Statement(ref))
	if err != nil {
		return refuse("its signature is not valid (%v); the tag may have been tampered with, so tell whoever publishes it", err)
	}

	now := time.Now()
	allowed, name, err := sshsig.Allowing(v.Signers, key, wire.SignatureNamespace, now)
	if err != nil {
		return refuse("it is signed by the key %s, %v; if you should trust it, add it with `karapacectl remote trust`",
			sshsig.Fingerprint(key), err)
	}

	// Remembering such a time would make every honest signature look replayed until then.
	signedAt := entry.PushedAt.Time()
	if signedAt.IsZero() || signedAt.After(now.Add(wire.MaxClockSkew)) {
		return refuse("its signature is dated %.40q, which is no time up to now; check your clock and the signer's",
			entry.PushedAt)
	}

	signed := Signed{ID: entry.EnvID, At: signedAt, Signer: sshsig.Fingerprint(allowed.Key)}
	later, err := v.State.Advance(ref, signed, v.isTrusted)
	if err != nil {
		return "", err
	}
	if later != nil {
		return refuse("the remote is stale, or an old signature is being replayed: it offers %s, signed at %s, "+
			"after it has shown %s, signed at %s; try again later, or have the tag pushed again",
			signed.ID.Short(), signed.At.Format(time.RFC3339), later.ID.Short(), later.At.Format(time.RFC3339))
	}
	return fmt.Sprintf("%s (%s)", name, sshsig.Fingerprint(key)), nil
}

// isTrusted lets the memory of a withdrawn key lapse, so that what it signed cannot hold the others back.
func (v Verifier) isTrusted(fingerprint string) bool {
	return slices.ContainsFunc(v.Signers, func(s sshsig.AllowedSigner) bool {
		return s.Flaw == nil && sshsig.Fingerprint(s.Key) == fingerprint
	})
}
