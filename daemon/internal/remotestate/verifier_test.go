package remotestate

import (
	"crypto/ed25519"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func TestOnlyTheNewestSignatureOfATrustedKeyCounts(t *testing.T) {
	var keys [2]ssh.Signer
	var trusted []sshsig.AllowedSigner
	for i := range keys {
		key, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(rig.Noise(uint64(i), ed25519.SeedSize)))
		rig.Check(t, err)
		keys[i], trusted = key, append(trusted, sshsig.AllowedSigner{Name: "somebody", Key: key.PublicKey()})
	}

	ref, err := wire.ParseRef("dev")
	rig.Check(t, err)
	verifier, now := Verifier{State: Of(t.TempDir(), "remote"), Signers: trusted}, time.Now()

	// offer has a key sign a version some hours from now. refusal is empty if that must pass.
	offer := func(key int, version string, hours time.Duration, refusal string) {
		t.Helper()
		entry := wire.NewEntry(store.Metadata{ID: store.EnvID(store.Sum([]byte(version)))}, now.Add(hours*time.Hour))
		signature, err := sshsig.Sign(keys[key], wire.SignatureNamespace, entry.Statement(ref))
		rig.Check(t, err)
		entry.Signature = wire.Signature(signature)

		_, err = verifier.Verify(ref, entry)
		if (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Fatalf("wanted %q, got %v", refusal, err)
		}
	}

	offer(0, "a", -9, "")
	offer(0, "future", 5, "check your clock")
	offer(0, "b", -7, "")
	offer(0, "a", -9, "replayed")
	offer(0, "b", -8, "")
	offer(0, "a", -6, "")

	// What a withdrawn key signed holds nobody back.
	offer(1, "c", -1, "")
	offer(0, "a", -6, "replayed")
	verifier.Signers = trusted[:1]
	offer(1, "c", -1, "no longer")
	offer(0, "a", -6, "")

	rig.Check(t, os.Truncate(verifier.State.stem+".signed", 10))
	offer(0, "a", -6, "is damaged")
}
