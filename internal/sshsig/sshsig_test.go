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
		certify() { name=$1; shift; cp key $name; cp key.pub $name.pub; ssh-keygen -q -s ca -I id "$@" $name.pub; }
		certify plain -n deputy,lead@example.org
		certify office -n lead@example.org -O source-address=192.0.2.0/24 -O force-command=true
		certify expired -n lead@example.org -V 20200101:20200102
		certify early -n lead@example.org -V 29990101:29990102
		certify host -n lead@example.org -h
		certify nobody`).Expect(0)

	for _, c := range []struct {
		line, trusted, signsWith string
		allowed                  bool
	}{
		{"lead@example.org", "key", "key", true},
		{"lead@example.org", "other", "key", false},
		{"*,!deputy", "key", "key", true},
		{"!lead@example.org", "key", "key", false},
		{"lead@example.org,!*", "key", "key", false},
		{`lead@example.org namespaces="git,te*"`, "key", "key", true},
		{`lead@example.org namespaces="*,!test"`, "key", "key", false},
		{`lead@example.org namespaces="git",namespaces="test"`, "key", "key", false},
		{`lead@example.org valid-after="20200101",valid-before="29990101Z"`, "key", "key", true},
		{`lead@example.org VALID-BEFORE="29990101UTC"`, "key", "key", true},
		{`lead@example.org valid-before="202001011200"`, "key", "key", false},
		{`lead@example.org valid-before="00010101Z"`, "key", "key", false},
		{`lead@example.org valid-before="20200101",valid-before="29990101"`, "key", "key", false},
		{`lead@example.org valid-after="29990101"`, "key", "key", false},
		{"@revoked", "key", "key", false},
		{"@revoked lead@example.org", "key", "key", false},
		{"valid-before=20200101", "key", "key", false},
		{`namespaces="git"`, "key", "key", false},
		{"cert-authority", "ca", "ca", false},
		{"restrict,no-pty", "key", "key", false},
		{"*@example.org cert-authority", "ca", "plain-cert.pub", true},
		{"*@example.org cert-authority", "ca", "office-cert.pub", true},
		{"*@example.org cert-authority", "ca", "expired-cert.pub", false},
		{"*@example.org cert-authority", "ca", "early-cert.pub", false},
		{"*@example.org cert-authority", "ca", "host-cert.pub", false},
		{"*@example.org cert-authority", "ca", "nobody-cert.pub", false},
		{"*@example.org,!lead@* cert-authority", "ca", "plain-cert.pub", false},
		{`*@example.org cert-authority="no"`, "ca", "plain-cert.pub", false},
		{"*@example.com cert-authority", "ca", "plain-cert.pub", false},
		{"*@example.org cert-authority", "other", "plain-cert.pub", false},
		{"*@example.org cert-authority", "ca", "ca", false},
		{"lead@example.org", "ca", "plain-cert.pub", false},
		{"lead@example.org", "key", "plain-cert.pub", false},
		{"lead@example.org", "plain-cert", "key", false},
		{"lead@example.org", "plain-cert", "plain-cert.pub", true},
	} {
		public, err := os.ReadFile(dir + "/" + c.trusted + ".pub")
		rig.Check(t, err)
		signature, err := KeyFile{Path: dir + "/" + c.signsWith}.Sign(t.Context(), "test", []byte(message))
		rig.Check(t, err)
		key, err := Verify(signature, "test", []byte(message))
		rig.Check(t, err)

		line := c.line + " " + string(public)
		signers, err := ParseStoredSigners(line)
		rig.Check(t, err)
		_, _, refusal := Allowing(signers, key, "test", time.Now())

		rig.WriteFiles(t, dir, map[string]string{"signers": line, "signature": signature})
		verdict := shell(t, dir, `ssh-keygen -Y verify -f signers -I lead@example.org -n test -s signature`)
		if (refusal == nil) != c.allowed || (verdict.Status == 0) != c.allowed {
			t.Errorf("%+v: we say %v, and ssh-keygen says %s%s", c, refusal, verdict.Stdout, verdict.Stderr)
		}
	}
}

func TestALineThatLooksLikeARestrictionGrantsNothing(t *testing.T) {
	signer, public := seededSigner(t, 1)

	for _, line := range []string{
		"@revoked KEY", "@cert-authority KEY", "valid-before=20200101 KEY", "expires=2020 KEY", "lead,cert-authority KEY",
		"KEY valid-before=20200101", `lead KEY namespaces="git"`, "!lead KEY", "lead KEY\r@revoked KEY",
	} {
		text := strings.ReplaceAll("lead KEY\n"+line, "KEY", public)
		if _, err := ParseSigners(text); err == nil {
			t.Errorf("%q is taken", line)
		}

		stored, err := ParseStoredSigners(text)
		rig.Check(t, err)
		if _, _, err := Allowing(stored, signer.PublicKey(), "test", time.Now()); err == nil {
			t.Errorf("the key is trusted beside %q", line)
		}
	}

	for comment, name := range map[string]string{"@lead": "lead", "CN=lead at home": "CN_lead_at_home", "restrict": "unnamed"} {
		signers, err := ParseSigners(public + " " + comment)
		rig.Check(t, err)
		rig.Equal(t, signers[0].String(), name+" "+public)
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
		signers, _ := ParseStoredSigners(text)
		for _, signer := range signers {
			again, err := ParseStoredSigners(signer.String())
			if err != nil || len(again) != 1 || again[0].String() != signer.String() {
				t.Errorf("%q is read back as %q: %v", signer, again, err)
			}
		}
	})
}
