package sshsig

import (
	"crypto/ed25519"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"golang.org/x/crypto/ssh"

	"karapace.org/karapace/internal/dev/rig"
)

const message = "a message\n"

func seededSigner(t testing.TB, seed uint64) (signer ssh.Signer, public string) {
	signer, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(rig.Noise(seed, ed25519.SeedSize)))
	rig.Check(t, err)
	return signer, strings.TrimSpace(string(ssh.MarshalAuthorizedKey(signer.PublicKey())))
}

// shell runs a script in dir, with the message as its input.
func shell(t *testing.T, dir, script string) rig.Result {
	rig.Require(t, "ssh-keygen")
	command := exec.Command("sh", "-ec", script)
	command.Dir, command.Stdin = dir, strings.NewReader(message)
	return rig.Run(t, command)
}

func TestSSHKeygenAgreesOnEachKindOfKey(t *testing.T) {
	for _, kind := range []string{"ed25519", "ecdsa", "rsa -b 2048", "rsa -b 2048 -m PEM"} {
		dir := t.TempDir()
		theirs := shell(t, dir, `ssh-keygen -q -N '' -f key -t `+kind+`; echo "lead $(cat key.pub)" > signers
			ssh-keygen -Y sign -f key -n test`).Expect(0).Stdout
		key, err := Verify(theirs, "test", []byte(message))
		rig.Check(t, err)
		shell(t, dir, `ssh-keygen -l -f key.pub`).Expect(0, Fingerprint(key))

		ours, err := KeyFile{Path: dir + "/key"}.Sign(t.Context(), "test", []byte(message))
		rig.Check(t, err)
		rig.WriteFiles(t, dir, map[string]string{"ours": ours})
		shell(t, dir, `ssh-keygen -Y verify -f signers -I lead -n test -s ours`).Expect(0, "Good")
	}
}

func TestSSHKeygenAgreesOnWhomALineAllows(t *testing.T) {
	dir := t.TempDir()
	shell(t, dir, `for key in key other ca; do ssh-keygen -q -N '' -C '' -t ed25519 -f $key; done
		ssh-keygen -q -s ca -I id -n lead@example.org key.pub`).Expect(0)

	for _, c := range []struct {
		line, trusted, signsWith string
		allowed                  bool
	}{
		{"lead@example.org", "key", "key", true},
		{"lead@example.org", "other", "key", false},
		{`lead@example.org namespaces="git,te*"`, "key", "key", true},
		{`lead@example.org namespaces="*,!test"`, "key", "key", false},
		{`lead@example.org valid-after="20200101",valid-before="29990101Z"`, "key", "key", true},
		{`lead@example.org valid-before="202001011200"`, "key", "key", false},
		{`lead@example.org valid-after="29990101"`, "key", "key", false},
		{"*@example.org cert-authority", "ca", "key-cert.pub", true},
		{"*@example.com cert-authority", "ca", "key-cert.pub", false},
		{"*@example.org cert-authority", "other", "key-cert.pub", false},
		{"*@example.org cert-authority", "ca", "ca", false},
	} {
		public, err := os.ReadFile(dir + "/" + c.trusted + ".pub")
		rig.Check(t, err)
		signature, err := KeyFile{Path: dir + "/" + c.signsWith}.Sign(t.Context(), "test", []byte(message))
		rig.Check(t, err)
		key, err := Verify(signature, "test", []byte(message))
		rig.Check(t, err)
		signers, err := ParseSigners(c.line + " " + string(public))
		rig.Check(t, err)

		rig.WriteFiles(t, dir, map[string]string{"signers": signers[0].String() + "\n", "signature": signature})
		verdict := shell(t, dir, `ssh-keygen -Y verify -f signers -I lead@example.org -n test -s signature`)
		if _, allowed := signers[0].Allows(key, "test", time.Now()); allowed != c.allowed || (verdict.Status == 0) != c.allowed {
			t.Errorf("%+v: we say %v, and ssh-keygen says %s%s", c, allowed, verdict.Stdout, verdict.Stderr)
		}
	}
}

func TestALockedKeyTakesItsPassphrase(t *testing.T) {
	dir := t.TempDir()
	shell(t, dir, `ssh-keygen -q -a 1 -N secret -t ed25519 -f key`).Expect(0)

	for passphrase, works := range map[string]bool{"secret": true, "wrong": false} {
		key := KeyFile{Path: dir + "/key", Passphrase: func() (string, error) { return passphrase, nil }}
		if _, err := key.Sign(t.Context(), "test", nil); (err == nil) != works {
			t.Errorf("%s: %v", passphrase, err)
		}
	}
}

func TestASignatureHoldsOnlyForItsMessageAndNamespace(t *testing.T) {
	signer, _ := seededSigner(t, 1)
	signature, err := Sign(signer, "test", []byte(message))
	rig.Check(t, err)

	for want, c := range map[string][3]string{
		"does not match":       {signature, "test", "another"},
		"was made for":         {signature, "git", message},
		"not an SSH signature": {signature[:100], "test", message},
		"over the limit":       {signature + strings.Repeat(" ", MaxSize), "test", message},
	} {
		if _, err := Verify(c[0], c[1], []byte(c[2])); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("wanted %q, got %v", want, err)
		}
	}
}

func FuzzVerify(f *testing.F) {
	signer, _ := seededSigner(f, 1)
	signature, err := Sign(signer, "test", []byte(message))
	rig.Check(f, err)
	f.Add(signature)

	f.Fuzz(func(t *testing.T, armoured string) {
		if key, err := Verify(armoured, "test", []byte("never signed")); err == nil && sameKey(key, signer.PublicKey()) {
			t.Error("a forgery passed")
		}
	})
}

// A remote's signers are stored as the lines that String writes.
func FuzzSignersAreReadBackTheSame(f *testing.F) {
	_, public := seededSigner(f, 1)
	f.Add("# team\r\n" + public + " lead at home\r\n")
	f.Add(`"lead b,deputy" cert-authority,namespaces="a,b",valid-after="20200101" ` + public)
	f.Add(public + " ssh-ed25519")

	f.Fuzz(func(t *testing.T, text string) {
		signers, _ := ParseSigners(text)
		for _, signer := range signers {
			again, err := ParseSigners(signer.String())
			if err != nil || len(again) != 1 || again[0].String() != signer.String() {
				t.Errorf("%q is read back as %q: %v", signer, again, err)
			}
		}
	})
}
