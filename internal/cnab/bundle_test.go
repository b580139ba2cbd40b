package cnab

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func descriptor(version string) []byte { return rig.BundleDescriptor("acme.shop", version) }

func TestAMalformedBundleIsRefusedByItsCause(t *testing.T) {
	good, manifest := string(descriptor("1.0.0")), rig.BundleBlobPath(rig.BundleManifest)
	signed := string(rig.NewPGPSigner(t).Sign([]byte(good)))
	edit := func(old, replacement string) string { return strings.Replace(good, old, replacement, 1) }
	pack := func(members ...string) string { return string(rig.Tarball(members...)) }
	for _, row := range [][2]string{
		{"", "not a valid bundle.json"},
		{"\xff\xfd\x80", "neither a bundle.json nor"},
		{edit("acme.shop", "../shop"), "not a bundle's name"},
		{edit(`"1.0.0"`, `"one"`), "not a semantic version"},
		{edit("schemaVersion", "x"), "no schemaVersion"},
		{edit("invocationImages", "x"), "invocationImages"},
		{good + strings.Repeat(" ", maxDescriptor), "over the limit of 4 MiB"},
		{signed[:len(signed)-40], "cut short"},
		{signed + "\n" + good, "text after it"},
		{good + signed, "not a valid bundle.json"},
		{pack("bundle.json", good), "images under artifacts/"},
		{pack("bundle.json", good, "artifacts/other.tar", "x"), "lacks \"sha256:"},
		{pack("bundle.json", good, manifest, "altered"), "does not match its name"},
		{pack("bundle.cnab", signed, "./bundle.json", good, manifest, rig.BundleManifest), "two descriptors"},
		{pack("bundle.json", good, "/etc/profile", ""), "leads out of it"},
	} {
		if _, err := Read(strings.NewReader(row[0])); !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), row[1]) {
			t.Errorf("%.60q gives %v, want %q", row[0], err, row[1])
		}
	}
}

func TestWhatTheRealGpgSignsAndExportsIsReadAsPeopleSaveIt(t *testing.T) {
	home := rig.TempDir(t)
	gpgconf := rig.Require(t, "gpgconf")
	t.Cleanup(func() { rig.Check(t, exec.Command(gpgconf, "--homedir", home, "--kill", "gpg-agent").Run()) })
	gpg := func(input []byte, args ...string) []byte {
		command := exec.Command(rig.Require(t, "gpg"), append([]string{"--homedir", home, "--batch", "--passphrase", ""}, args...)...)
		command.Stdin = bytes.NewReader(input)
		out, err := command.Output()
		rig.Check(t, err)
		return out
	}
	gpg(nil, "--quick-generate-key", "release@example.org", "rsa2048")
	signed := gpg(descriptor("1.0.0"), "--clearsign")
	windows := func(text []byte) []byte {
		return append([]byte("\ufeff"), bytes.ReplaceAll(text, []byte("\n"), []byte("\r\n"))...)
	}
	joined := append([]byte(rig.NewPGPSigner(t).Keyring), gpg(nil, "--export", "--armor")...)
	for _, exported := range [][]byte{gpg(nil, "--export"), windows(joined)} {
		keyring, err := ParseKeyring(exported)
		rig.Check(t, err)
		for _, row := range []struct {
			text []byte
			good bool
		}{
			{signed, true},
			{windows(signed), true},
			{bytes.Replace(signed, []byte("shop front"), []byte("back door"), 1), false},
			{gpg(descriptor("1.0.0"), "--clearsign", "--digest-algo", "SHA1"), false},
		} {
			b, err := Read(bytes.NewReader(row.text))
			rig.Check(t, err)
			if signer, err := keyring.Verify(b); row.good != (len(signer) == 40) || row.good == errors.Is(err, store.ErrIntegrity) {
				t.Errorf("got %q, %v for\n%s", signer, err, row.text)
			}
		}
	}
}

func TestNoChangeToASignedBundleChangesWhatIsTrusted(t *testing.T) {
	signer := rig.NewPGPSigner(t)
	keyring, err := ParseKeyring([]byte(signer.Keyring))
	rig.Check(t, err)
	signed := signer.Sign(descriptor("1.0.0"))
	want, _, err := unwrap(signed)
	rig.Check(t, err)
	for i := range signed {
		changed := bytes.Clone(signed)
		changed[i] ^= 1
		if b, err := Read(bytes.NewReader(changed)); err == nil {
			got, _, _ := unwrap(changed)
			if _, err := keyring.Verify(b); err == nil && !bytes.Equal(got, want) {
				t.Fatalf("a change at %d passes:\n%s", i, changed)
			}
		}
	}
}

func TestTheLatestVersionIsTheHighestRelease(t *testing.T) {
	for want, versions := range map[Version]string{"1.10.0": "1.9.0 1.10.0 2.0.0-rc.1 main", "2.0.0-rc.10": "2.0.0-rc.9 2.0.0-rc.10", "": "main"} {
		refs := Refs{Tags: map[Version]string{}}
		for version := range strings.FieldsSeq(versions) {
			refs.Tags[Version(version)] = "digest"
		}
		if got := refs.Latest(); got != want {
			t.Errorf("of %s it is %q", versions, got)
		}
	}
}

func FuzzBundle(f *testing.F) {
	signer := rig.NewPGPSigner(f)
	keyring, err := ParseKeyring([]byte(signer.Keyring))
	rig.Check(f, err)
	f.Add(signer.Sign(descriptor("1.0.0")))
	f.Add(rig.ThickBundle(descriptor("1.0.0"), nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		b, err := Read(bytes.NewReader(data))
		if err != nil && !errors.Is(err, store.ErrInvalid) || err == nil && strings.ContainsAny(string(b.Name)+string(b.Version), "/\\?#% ") {
			t.Fatalf("got %+v, %v", b, err)
		}
		if _, err := keyring.Verify(b); err == nil && b.Name != "acme.shop" {
			t.Fatalf("%s was never signed", b.Name)
		}
	})
}

func FuzzKeyring(f *testing.F) {
	f.Add([]byte(rig.NewPGPSigner(f).Keyring))
	f.Fuzz(func(t *testing.T, data []byte) {
		if keyring, err := ParseKeyring(data); keyring.IsEmpty() != errors.Is(err, store.ErrInvalid) {
			t.Fatalf("got %v", err)
		}
	})
}
