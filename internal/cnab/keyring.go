package cnab

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"

	"github.com/ProtonMail/go-crypto/openpgp"
	pgperrors "github.com/ProtonMail/go-crypto/openpgp/errors"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// Keyring is the OpenPGP keys whose signatures count. The zero value has none.
type Keyring struct{ keys openpgp.EntityList }

// ParseKeyring reads what gpg --export writes, with or without --armor, also several joined.
func ParseKeyring(data []byte) (k Keyring, err error) {
	const armorStart = "-----BEGIN PGP "
	if text, _ := textfile.Decode(data); bytes.Contains(text, []byte(armorStart)) {
		for _, block := range bytes.Split(text, []byte(armorStart))[1:] {
			keys, blockErr := openpgp.ReadArmoredKeyRing(bytes.NewReader(append([]byte(armorStart), block...)))
			k.keys, err = append(k.keys, keys...), errors.Join(err, blockErr)
		}
	} else {
		k.keys, err = openpgp.ReadKeyRing(bytes.NewReader(data))
	}
	if err == nil && k.IsEmpty() {
		err = errors.New("it holds no key")
	}
	if err != nil {
		return Keyring{}, store.Errorf(store.ErrInvalid,
			"the keyring cannot be read (%.200v); write it with gpg --export --armor", err)
	}
	return k, nil
}

// IsEmpty reports whether k is the zero value.
func (k Keyring) IsEmpty() bool { return len(k.keys) == 0 }

var strongHashes = []crypto.Hash{
	crypto.SHA224,
	crypto.SHA256,
	crypto.SHA384,
	crypto.SHA512,
	crypto.SHA3_256,
	crypto.SHA3_512,
}

// Verify returns the fingerprint of the key that signed a bundle, or store.ErrIntegrity.
func (k Keyring) Verify(b Bundle) (string, error) {
	_, block, err := unwrap(b.Descriptor)
	if err != nil {
		return "", err
	}
	if block == nil {
		return "", store.Errorf(store.ErrIntegrity, "%s %s has no signature", b.Name, b.Version)
	}
	_, signer, err := openpgp.VerifyDetachedSignatureAndHash(k.keys, bytes.NewReader(block.Bytes),
		block.ArmoredSignature.Body, strongHashes, nil)
	switch {
	case errors.Is(err, pgperrors.ErrUnknownIssuer):
		return "", store.Errorf(store.ErrIntegrity, "the signature of %s %s is from no key in the keyring",
			b.Name, b.Version)
	case err != nil:
		return "", store.Errorf(store.ErrIntegrity, "the signature of %s %s is bad (%v)", b.Name, b.Version, err)
	}
	return fmt.Sprintf("%X", signer.PrimaryKey.Fingerprint), nil
}
