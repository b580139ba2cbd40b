package remotes

import (
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Signing is what is configured about signatures for one place.
type Signing struct {
	// Required is set if only tags by Signers are followed. It stays when the last of them is withdrawn.
	Required bool
	Signers  []sshsig.AllowedSigner
	// Key is the path of the key that signs pushes, or "".
	Key string
	// Addresses are the spellings under which the place has these settings.
	Addresses []string
}

// Signing returns the settings for a target. They belong to the place, so they hold under each of its names.
func (c *Config) Signing(target Target) (Signing, error) {
	f, err := c.read()
	if err != nil {
		return Signing{}, err
	}
	return f.signingOf(target.entry)
}

// DescribeSigning returns the settings of a remote, given by name or location.
func (c *Config) DescribeSigning(remote string) (dbusapi.Signing, error) {
	f, err := c.read()
	if err != nil {
		return dbusapi.Signing{}, err
	}
	return f.describeSigning(remote)
}

func (f file) describeSigning(remote string) (dbusapi.Signing, error) {
	name, place, err := f.lookUp(remote)
	if err != nil {
		return dbusapi.Signing{}, err
	}

	signing, err := f.signingOf(place)
	described := dbusapi.Signing{Remote: name, URL: place.URL, Required: signing.Required, Keys: []dbusapi.TrustedKey{}}
	if signing.Key != "" {
		described.SigningKey = hostpath.Text(signing.Key)
	}

	for _, signer := range signing.Signers {
		key := dbusapi.TrustedKey{
			Name: signer.Name, Fingerprint: sshsig.Fingerprint(signer.Key), Type: signer.Key.Type(), Options: signer.Options(),
		}
		if signer.Flaw != nil {
			key.Options = "not trusted: " + signer.Flaw.Error()
		}
		described.Keys = append(described.Keys, key)
	}
	return described, err
}

// changeSigning edits the settings of a place, under each of its names. A place without a name gets one.
func (c *Config) changeSigning(remote string, edit func(*Signing) error) (dbusapi.Signing, error) {
	var name string

	f, err := c.change(func(f *file) error {
		found, place, err := f.lookUp(remote)
		if err != nil {
			return err
		}

		signing, err := f.signingOf(place)
		if err != nil {
			return err
		}
		if err := edit(&signing); err != nil {
			return err
		}

		if name = found; name == "" {
			name = f.unusedName(place)
			f.add(name, entry{URL: place.URL}, false)
		}
		names, _ := f.namesOf(place, everyEntry) // signingOf has told apart all that have settings.
		f.setSigning(signing, name, names)
		return nil
	})
	if err != nil {
		return dbusapi.Signing{}, err
	}
	return f.describeSigning(name)
}

// Trust adds keys to those whose signatures a remote's tags must have. A key that is there takes its new lines.
func (c *Config) Trust(remote, keys string) (dbusapi.Signing, error) {
	added, err := sshsig.ParseSigners(keys)
	if err != nil {
		return dbusapi.Signing{}, store.Errorf(store.ErrInvalid, "the keys cannot be read: %v", err)
	}

	// A key that is now kept to other namespaces loses its old lines too.
	isAdded := map[string]bool{}
	for _, signer := range added {
		isAdded[sshsig.Fingerprint(signer.Key)] = true
	}

	added = slices.DeleteFunc(added, func(s sshsig.AllowedSigner) bool { return !s.Covers(wire.SignatureNamespace) })
	if len(added) == 0 {
		return dbusapi.Signing{}, store.Errorf(store.ErrInvalid,
			"there is no key to trust; a line with namespaces= counts only if it lists %q", wire.SignatureNamespace)
	}

	return c.changeSigning(remote, func(signing *Signing) error {
		isReplaced := func(s sshsig.AllowedSigner) bool { return isAdded[sshsig.Fingerprint(s.Key)] }
		signing.Signers = append(slices.DeleteFunc(signing.Signers, isReplaced), added...)
		signing.Required = true

		if size := len(signing.fields().Signers); size > sshsig.MaxSignersSize {
			return store.Errorf(store.ErrInvalid, "a remote's keys may take up to %d MiB", sshsig.MaxSignersSize>>20)
		}
		return nil
	})
}

// Untrust withdraws keys, each given by its fingerprint or its name. With All, tags need no signature any more.
func (c *Config) Untrust(remote string, opts dbusapi.UntrustOptions) (dbusapi.Signing, error) {
	if opts.All == (len(opts.Keys) > 0) {
		return dbusapi.Signing{}, store.Errorf(store.ErrInvalid, "give either a key to withdraw, or --all")
	}

	return c.changeSigning(remote, func(signing *Signing) error {
		if opts.All {
			signing.Required, signing.Signers = false, nil
			return nil
		}

		// A key may be listed under several names, and goes under all of them.
		withdrawn := map[string]bool{}
		for _, signer := range signing.Signers {
			fingerprint := sshsig.Fingerprint(signer.Key)
			for _, name := range append(strings.Split(signer.Name, ","), signer.Name, fingerprint) {
				if slices.Contains(opts.Keys, name) {
					withdrawn[fingerprint] = true
				}
			}
		}
		if len(withdrawn) == 0 {
			return store.Errorf(store.ErrNotFound,
				"%.80q is not among that remote's keys; `karapacectl remote trust REMOTE` lists them", opts.Keys[0])
		}

		isWithdrawn := func(s sshsig.AllowedSigner) bool { return withdrawn[sshsig.Fingerprint(s.Key)] }
		signing.Signers = slices.DeleteFunc(signing.Signers, isWithdrawn)
		return nil
	})
}

// SetSigningKey has pushes to a remote signed with the key at an absolute path, or unsigned if that is "".
func (c *Config) SetSigningKey(remote, path string) (dbusapi.Signing, error) {
	if path != "" && !filepath.IsAbs(path) {
		return dbusapi.Signing{}, store.Errorf(store.ErrInvalid, "the signing key must be given by its absolute path")
	}

	return c.changeSigning(remote, func(signing *Signing) error {
		signing.Key = path
		return nil
	})
}
