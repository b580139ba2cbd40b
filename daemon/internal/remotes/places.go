package remotes

import (
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/store"
)

// signingFields is a Signing as the file has it. The settings belong to a place, and each name of the place
// holds a copy, so that none depends on another name or on where a link leads. Release 0.2.0 kept them
// with one name only, and people edit the file, so what counts is the sum over all names.
type signingFields struct {
	// Signed requires signatures by Signers, which is the text of an allowed-signers file.
	Signed     bool   `toml:"signed,omitempty"`
	Signers    string `toml:"signers,omitempty,multiline"`
	SigningKey string `toml:"signing_key,omitempty"`
}

func (s Signing) fields() signingFields {
	var lines strings.Builder
	for _, signer := range s.Signers {
		lines.WriteString(signer.String() + "\n")
	}
	return signingFields{Signed: s.Required, Signers: lines.String(), SigningKey: hostpath.Text(s.Key)}
}

func (e entry) hasSigning() bool { return e.signingFields != signingFields{} }

func everyEntry(entry) bool { return true }

// namesOf returns the remotes, among those that matter, that are at a place. The error is about
// one that may or may not be.
func (f file) namesOf(place entry, matters func(entry) bool) (names []string, err error) {
	for _, name := range slices.Sorted(maps.Keys(f.Remotes)) {
		if !matters(f.Remotes[name]) {
			continue
		}

		same, doubt := address.Compare(f.Remotes[name].URL, place.URL)
		if same {
			names = append(names, name)
		} else if doubt != nil {
			err = store.Errorf(store.ErrInvalid, "cannot tell whether %s is the remote %s, and has the same keys: %v; "+
				"make that folder reachable, or edit %s", place.URL, name, doubt, f.path)
		}
	}
	return names, err
}

func (f file) signingOf(place entry) (Signing, error) {
	names, err := f.namesOf(place, entry.hasSigning)
	if err != nil {
		return Signing{}, err
	}

	var signing Signing
	listed := map[string]bool{}
	for _, name := range names {
		e := f.Remotes[name]
		signers, err := sshsig.ParseStoredSigners(e.Signers)
		if err != nil {
			return Signing{}, store.Errorf(store.ErrInvalid, "%s, signers of the remote %q: %v", f.path, name, err)
		}
		for _, signer := range signers {
			if line := signer.String(); !listed[line] {
				signing.Signers, listed[line] = append(signing.Signers, signer), true
			}
		}

		// Keys that are all commented out are withdrawn, and that does not end the need for a signature.
		signing.Required = signing.Required || e.Signed || strings.TrimSpace(e.Signers) != ""
		signing.Addresses = append(signing.Addresses, e.URL)

		if e.SigningKey != "" {
			key, ok := hostpath.FromText(e.SigningKey)
			if !ok {
				return Signing{}, store.Errorf(store.ErrInvalid,
					"%s: the signing_key of the remote %q must be an absolute path", f.path, name)
			}
			signing.Key = key
		}
	}
	return signing, nil
}

// setSigning writes settings under all names of a place. The original's remote takes them only if it
// is the keeper, since that moves it into our file, where it no longer follows its own.
func (f file) setSigning(signing Signing, keeper string, names []string) {
	for _, name := range names {
		if e := f.Remotes[name]; name == keeper || !e.fromOriginal {
			e.signingFields, e.fromOriginal = signing.fields(), false
			f.Remotes[name] = e
		}
	}
}

// inheritSigning gives a new name its copy. If the settings cannot be read, each use of that name says so.
func (f file) inheritSigning(name string) {
	if signing, err := f.signingOf(f.Remotes[name]); err == nil {
		f.setSigning(signing, name, []string{name})
	}
}

// bequeathSigning makes sure that the settings of a name that is about to go are with the other names of its place.
func (f file) bequeathSigning(name string) error {
	leaving := f.Remotes[name]
	if !leaving.hasSigning() {
		return nil
	}

	lacksThem := func(e entry) bool { return e.signingFields != leaving.signingFields }
	heirs, err := f.namesOf(leaving, lacksThem)
	if err != nil || len(heirs) == 0 {
		return err
	}

	signing, err := f.signingOf(leaving)
	if err == nil {
		f.setSigning(signing, heirs[0], heirs)
	}
	return err
}
