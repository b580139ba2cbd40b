// Package sshsig makes and checks the signatures of `ssh-keygen -Y sign` and `-Y verify`, which
// OpenSSH specifies in PROTOCOL.sshsig. It also reads the keys that sign, and the lists of keys to trust.
package sshsig

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/pem"
	"errors"
	"fmt"

	"golang.org/x/crypto/ssh"
)

// MaxSize is the limit on an armoured signature.
const MaxSize = 15 << 10

const (
	magic      = "SSHSIG"
	version    = 1
	armourType = "SSH SIGNATURE"
)

// envelope is a signature without its armour and its magic.
type envelope struct {
	Version   uint32
	PublicKey []byte
	Namespace string
	Reserved  string
	Hash      string
	Signature []byte
}

// signedBytes returns what the key really signs: a hash of the message, tied to a namespace.
func signedBytes(namespace, hash string, message []byte) ([]byte, error) {
	var digest []byte
	switch hash {
	case "sha256":
		sum := sha256.Sum256(message)
		digest = sum[:]
	case "sha512":
		sum := sha512.Sum512(message)
		digest = sum[:]
	default:
		return nil, fmt.Errorf("it uses the unknown hash %.20q", hash)
	}

	fields := struct {
		Namespace, Reserved, Hash string
		Digest                    []byte
	}{Namespace: namespace, Hash: hash, Digest: digest}
	return append([]byte(magic), ssh.Marshal(fields)...), nil
}

// Sign returns an armoured signature of message.
func Sign(signer ssh.Signer, namespace string, message []byte) (string, error) {
	const hash = "sha512"
	data, err := signedBytes(namespace, hash, message)
	if err != nil {
		return "", err
	}

	// An RSA key would use SHA-1 unless told otherwise, and nobody accepts that.
	var signature *ssh.Signature
	if chooser, ok := signer.(ssh.AlgorithmSigner); ok && bareKey(signer.PublicKey()).Type() == ssh.KeyAlgoRSA {
		signature, err = chooser.SignWithAlgorithm(rand.Reader, data, ssh.KeyAlgoRSASHA512)
	} else {
		signature, err = signer.Sign(rand.Reader, data)
	}
	if err != nil {
		return "", fmt.Errorf("the key %s did not sign: %w", Fingerprint(signer.PublicKey()), err)
	}

	blob := ssh.Marshal(envelope{
		Version:   version,
		PublicKey: signer.PublicKey().Marshal(),
		Namespace: namespace,
		Hash:      hash,
		Signature: ssh.Marshal(signature),
	})
	return string(pem.EncodeToMemory(&pem.Block{Type: armourType, Bytes: append([]byte(magic), blob...)})), nil
}

// Verify returns the key that signed message in a namespace. Whether to trust that key is the caller's question.
func Verify(armoured, namespace string, message []byte) (ssh.PublicKey, error) {
	found, err := unarmour(armoured)
	if err != nil {
		return nil, err
	}
	if found.Namespace != namespace {
		return nil, fmt.Errorf("it was made for %.40q, and not for %q", found.Namespace, namespace)
	}

	key, err := ssh.ParsePublicKey(found.PublicKey)
	if err != nil {
		return nil, fmt.Errorf("its key cannot be read: %.200s", err.Error())
	}

	var signature ssh.Signature
	if err := ssh.Unmarshal(found.Signature, &signature); err != nil {
		return nil, errMalformed
	}
	if signature.Format == ssh.KeyAlgoRSA || signature.Format == "ssh-dss" {
		return nil, fmt.Errorf("it uses %s, which relies on SHA-1", signature.Format)
	}

	data, err := signedBytes(namespace, found.Hash, message)
	if err != nil {
		return nil, err
	}
	if key.Verify(data, &signature) != nil {
		return nil, errors.New("it does not match what it is said to sign")
	}
	return key, nil
}

var errMalformed = errors.New("it is not an SSH signature")

func unarmour(armoured string) (envelope, error) {
	if len(armoured) > MaxSize {
		return envelope{}, fmt.Errorf("it is over the limit of %d KiB", MaxSize>>10)
	}

	block, _ := pem.Decode([]byte(armoured))
	if block == nil || block.Type != armourType {
		return envelope{}, errMalformed
	}

	var found envelope
	blob, hasMagic := bytes.CutPrefix(block.Bytes, []byte(magic))
	if !hasMagic || ssh.Unmarshal(blob, &found) != nil {
		return envelope{}, errMalformed
	}
	if found.Version != version {
		return envelope{}, fmt.Errorf("it has version %d, and only version %d is known", found.Version, version)
	}
	return found, nil
}

// Fingerprint returns a key's SHA256:… as `ssh-keygen -l` prints it. That of a certificate is its key's.
func Fingerprint(key ssh.PublicKey) string { return ssh.FingerprintSHA256(bareKey(key)) }

func bareKey(key ssh.PublicKey) ssh.PublicKey {
	if certificate, ok := key.(*ssh.Certificate); ok {
		return certificate.Key
	}
	return key
}

func sameKey(a, b ssh.PublicKey) bool { return bytes.Equal(a.Marshal(), b.Marshal()) }
