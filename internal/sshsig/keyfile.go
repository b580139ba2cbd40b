package sshsig

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"karapace.org/karapace/internal/textfile"
)

// KeyFile is the way to a key that signs.
type KeyFile struct {
	// Path is a private key, or the public key or certificate of one that the agent holds.
	Path string
	// Agent is the socket of an ssh-agent, or "".
	Agent string
	// Passphrase, which may be nil, asks the user.
	Passphrase func() (string, error)
}

// Sign signs with the file if that takes no passphrase, or else with the agent, or else after asking for it.
func (k KeyFile) Sign(ctx context.Context, namespace string, message []byte) (string, error) {
	text, err := textfile.Read(k.Path)
	if err != nil {
		return "", err
	}

	public := parsePublic(text)
	privatePath, privateText := k.Path, text
	if public != nil {
		privatePath = strings.TrimSuffix(strings.TrimSuffix(k.Path, ".pub"), "-cert")
		privateText, _ = textfile.Read(privatePath) // The agent may have the only copy.
	}

	signer, parseErr := ssh.ParsePrivateKey(privateText)
	if parseErr == nil && (public == nil || sameKey(bareKey(public), signer.PublicKey())) {
		return signAs(signer, public, namespace, message)
	}

	locked, isLocked := errors.AsType[*ssh.PassphraseMissingError](parseErr)
	if public == nil && isLocked {
		public = locked.PublicKey
	}
	if public == nil {
		beside, _ := textfile.Read(k.Path + ".pub") // A hardware key's file, or an old one, does not show its public half.
		public = parsePublic(beside)
	}

	if public != nil {
		signature, err := k.signWithAgent(ctx, public, namespace, message)
		if !errors.Is(err, errNotInAgent) {
			return signature, err
		}
	}

	switch {
	case isLocked && k.Passphrase != nil:
		if signer, err = k.unlock(privatePath, privateText); err != nil {
			return "", err
		}
		return signAs(signer, public, namespace, message)
	case isLocked:
		return "", fmt.Errorf("%s needs a passphrase, and no ssh-agent holds it; run `ssh-add %s`, or push from a terminal",
			privatePath, privatePath)
	case public != nil:
		return "", fmt.Errorf("no ssh-agent holds the key of %s; add it with `ssh-add`, or give the private key's file", k.Path)
	default:
		return "", k.errNoKey()
	}
}

// Check says why the file is no SSH key at all. It needs neither the agent nor the passphrase.
func (k KeyFile) Check() error {
	text, err := textfile.Read(k.Path)
	if err != nil {
		return err
	}

	if parsePublic(text) == nil && !strings.Contains(string(text), "PRIVATE KEY-----") {
		return k.errNoKey()
	}
	return nil
}

func (k KeyFile) errNoKey() error {
	return fmt.Errorf("%s is not an SSH key in OpenSSH's form; `ssh-keygen -t ed25519` makes one", k.Path)
}

// parsePublic returns nil unless text is a public key or a certificate.
func parsePublic(text []byte) ssh.PublicKey {
	key, _, _, _, err := ssh.ParseAuthorizedKey(text)
	if err != nil {
		return nil
	}
	return key
}

// signAs signs under the certificate, if public is one.
func signAs(signer ssh.Signer, public ssh.PublicKey, namespace string, message []byte) (string, error) {
	if certificate, ok := public.(*ssh.Certificate); ok {
		certified, err := ssh.NewCertSigner(certificate, signer)
		if err != nil {
			return "", err
		}
		signer = certified
	}
	return Sign(signer, namespace, message)
}

func (k KeyFile) unlock(path string, text []byte) (ssh.Signer, error) {
	passphrase, err := k.Passphrase()
	if err != nil {
		return nil, err
	}

	signer, err := ssh.ParsePrivateKeyWithPassphrase(text, []byte(passphrase))
	if errors.Is(err, x509.IncorrectPasswordError) {
		return nil, fmt.Errorf("that is not the passphrase of %s; try again", path)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be used directly (%w); run `ssh-add %s` and try again", path, err, path)
	}
	return signer, nil
}

var errNotInAgent = errors.New("no agent holds the key")

func (k KeyFile) signWithAgent(ctx context.Context, public ssh.PublicKey, namespace string, message []byte) (string, error) {
	if k.Agent == "" {
		return "", errNotInAgent
	}

	connection, err := new(net.Dialer).DialContext(ctx, "unix", k.Agent)
	if err != nil {
		return "", errNotInAgent
	}
	defer connection.Close()

	// The agent may wait for a touch or a confirmation for as long as the caller does.
	stop := context.AfterFunc(ctx, func() { _ = connection.Close() })
	defer stop()

	signers, _ := agent.NewClient(connection).Signers()
	for _, signer := range signers {
		if sameKey(signer.PublicKey(), bareKey(public)) {
			return signAs(signer, public, namespace, message)
		}
	}

	if ctx.Err() != nil {
		return "", ctx.Err()
	}
	return "", errNotInAgent
}
