package remotestate

import (
	"crypto/ed25519"
	"errors"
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

	rig.Check(t, os.Truncate(verifier.State.stems[0]+".signed", 10))
	offer(0, "a", -6, "is damaged")
}

func TestTheMemoryHoldsUnderEverySpelling(t *testing.T) {
	root, now := t.TempDir(), time.Now()
	ref, err := wire.ParseRef("dev")
	rig.Check(t, err)

	isReplay := func(state State, version string, hours time.Duration) bool {
		t.Helper()
		signed := Signed{ID: store.EnvID(store.Sum([]byte(version))), At: now.Add(hours * time.Hour), Signer: someKey}
		later, err := state.Advance(ref, signed, func(string) bool { return true })
		rig.Check(t, err)
		return later != nil
	}

	// Release 0.2.0 filed it under the spelling alone.
	const old = "https://hub.example.org:443/./team"
	released := State{remote: old, stems: []string{stemOf(root, old)}}
	rig.Equal(t, isReplay(released, "new", 0), false)
	rig.Check(t, released.NoteThere())

	rig.Equal(t, Of(root, "https://hub.example.org/team").WasThere(), true)
	rig.Equal(t, Of(root, "https://hub.example.org/other").WasThere(), false)
	rig.Check(t, Of(root, "http://hub.example.org/team").Forget())
	rig.Equal(t, released.WasThere(), false)

	rig.Equal(t, isReplay(Of(root, "http://hub.example.org/team", old), "old", -1), true)
	rig.Equal(t, isReplay(Of(root, "https://hub.example.org./team"), "old", -1), true)
}

const someKey = "SHA256:0123456789012345678901234567890123456789012"

func TestAMemoryThatCannotBeReadIsNotAnEmptyOne(t *testing.T) {
	ref, err := wire.ParseRef("dev")
	rig.Check(t, err)
	signed := Signed{ID: store.EnvID(store.Sum(nil)), At: time.Now(), Signer: someKey}
	counts := func(string) bool { return true }

	for _, damage := range [][2]string{{`"at"`, `"a"`}, {`"signer"`, `"signe"`}, {"SHA256:0", "SHA256:"}, {"@", ""}, {"}", ""}} {
		root := t.TempDir()
		state := Of(root, "https://hub.example.org")
		_, err := state.Advance(ref, signed, counts)
		rig.Check(t, err)
		rig.Equal(t, len(Verify(root)), 0)

		path := state.stems[0] + ".signed"
		data, err := os.ReadFile(path)
		rig.Check(t, err)
		rig.Check(t, os.WriteFile(path, []byte(strings.Replace(string(data), damage[0], damage[1], 1)), 0o600))

		if _, err := state.Advance(ref, signed, counts); !errors.Is(err, store.ErrIntegrity) || len(Verify(root)) != 1 {
			t.Errorf("with %s for %s: %v", damage[1], damage[0], err)
		}
	}

	root := t.TempDir()
	rig.Check(t, os.Symlink("unmounted", root+"/remotes"))
	if state := Of(root, "/media/usb"); !state.WasThere() || len(Verify(root)) != 1 {
		t.Error("a folder behind a broken link passes for an empty one")
	}
}
