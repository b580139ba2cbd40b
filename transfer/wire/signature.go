package wire

import (
	"fmt"
	"time"

	"karapace.org/karapace/store"
)

// SignatureNamespace keeps a signature on a tag from being valid for anything else that the key signs.
const SignatureNamespace = "karapace"

// MaxEntrySize is the limit on one registry entry as JSON. It has room for the signature of the largest RSA key.
const MaxEntrySize = 16 << 10

// MaxClockSkew is how far in the future a signature's time may lie.
const MaxClockSkew = time.Hour

// Signature is an SSH signature of a Statement, in the armoured form that `ssh-keygen -Y sign` writes.
// Remotes store it as it is. Only the one who pulls checks it.
type Signature string

// Statement returns the text that the entry's signature covers, when the entry is the value of ref.
func (e Entry) Statement(ref Ref) []byte {
	return fmt.Appendf(nil, "karapace tag 1\nref %s\nid %s\ntime %s\n", ref, e.EnvID, e.PushedAt)
}

// SamePush reports whether two entries come from one push. Older clients drop the signatures
// from a registry that they rewrite, so an entry that only lacks its signature is no change.
func (e Entry) SamePush(other Entry) bool {
	return e.EnvID == other.EnvID && e.PushedAt == other.PushedAt
}

// SignaturePath returns where a directory keeps a second copy of an entry's signature,
// out of reach of the clients that would drop it from the registry.
func SignaturePath(ref Ref, entry Entry) string {
	return "signatures/" + store.Sum(entry.Statement(ref)).String()
}
