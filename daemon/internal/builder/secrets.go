package builder

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"

	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/panics"
)

const (
	// secretsDir is where a command finds the secrets that it was lent.
	secretsDir = "/run/secrets/"
	// maxSecretSize has room for a key with its chain of certificates.
	maxSecretSize = 64 << 10
	// minSearchedSize is the length below which a secret would be found in any binary by chance.
	minSearchedSize = 6
)

// Secrets maps names to their content.
type Secrets map[string][]byte

// Add takes a secret from the user.
func (s Secrets) Add(name string, content []byte) error {
	if !manifest.IsSecretName(name) {
		// It is not quoted, since it may be the secret itself, in the wrong place.
		return store.Errorf(store.ErrInvalid, "a secret's name has up to 64 letters, digits, _, . and -; write --secret NAME=FILE")
	}
	if len(content) > maxSecretSize {
		return store.Errorf(store.ErrInvalid, "the secret %s is over the limit of %d KiB; check that it is the right file", name, maxSecretSize>>10)
	}
	if _, twice := s[name]; twice {
		return store.Errorf(store.ErrInvalid, "the secret %s is given twice; leave one out", name)
	}

	s[name] = content
	return nil
}

// only picks the secrets that a step names.
func (s Secrets) only(names []string) (Secrets, error) {
	chosen := Secrets{}
	for _, name := range names {
		content, given := s[name]
		if !given {
			return nil, store.Errorf(store.ErrInvalid,
				"the step needs the secret %s; lend it with --secret %[1]s=FILE, or with --secret %[1]s from the variable of that name", name)
		}
		chosen[name] = content
	}
	return chosen, nil
}

func (s Secrets) files() map[string][]byte {
	files := map[string][]byte{}
	for name, content := range s {
		files[secretsDir+name] = content
	}
	return files
}

// trimmed returns each secret as $(cat FILE) would give it, which is how most commands use one.
func (s Secrets) trimmed(minSize int) Secrets {
	trimmed := Secrets{}
	for name, content := range s {
		if content = bytes.TrimSpace(content); len(content) >= minSize {
			trimmed[name] = content
		}
	}
	return trimmed
}

// redactor passes output on with stars in the place of secrets.
type redactor struct {
	mu      sync.Mutex
	w       io.Writer
	secrets [][]byte
	// held may be the start of a secret, and waits for what follows.
	held []byte
	last []byte
}

const recentSize = 1024

func (s Secrets) redact(w io.Writer) *redactor {
	// The longest goes first, since one secret may be a part of another.
	secrets := slices.SortedFunc(maps.Values(s.trimmed(1)), func(a, b []byte) int { return len(b) - len(a) })
	return &redactor{w: w, secrets: secrets}
}

func (r *redactor) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()

	r.held = r.pass(append(r.held, p...), true)
	return len(p), nil
}

func (r *redactor) flush() {
	r.mu.Lock()
	defer r.mu.Unlock()

	r.held = r.pass(r.held, false)
}

// pass writes text. If more may follow, it stops where a secret may be beginning, and returns the rest.
func (r *redactor) pass(text []byte, more bool) (rest []byte) {
	var out []byte
	for len(text) > 0 {
		unfinished := func(secret []byte) bool { return len(text) < len(secret) && bytes.HasPrefix(secret, text) }
		if more && slices.ContainsFunc(r.secrets, unfinished) {
			break
		}

		if i := slices.IndexFunc(r.secrets, func(secret []byte) bool { return bytes.HasPrefix(text, secret) }); i >= 0 {
			out, text = append(out, "***"...), text[len(r.secrets[i]):]
		} else {
			out, text = append(out, text[0]), text[1:]
		}
	}

	_, _ = r.w.Write(out) // A reader that has left must not fail the command.
	r.last = append(r.last, out...)
	r.last = r.last[max(0, len(r.last)-recentSize):]
	return text
}

// recent returns the end of what has been passed on.
func (r *redactor) recent() string { return string(r.last) }

// checkForSecrets looks through a step's changes before any of them reaches the store.
func (b *build) checkForSecrets(sys packages.System, secrets Secrets) error {
	if secrets = secrets.trimmed(minSearchedSize); len(secrets) == 0 {
		return nil
	}

	// As a tar, because packing gets past any mode, and covers names, links and attributes.
	layer, pipe := io.Pipe()
	var packing panics.Group
	packing.Go(func() error {
		err := panics.Catch(func() error {
			_, err := b.pack(pipe, sys)
			return err
		})
		return pipe.CloseWithError(err)
	})

	err := secrets.searchLayer(layer)
	_ = layer.Close()
	return errors.Join(err, packing.Wait())
}

func (s Secrets) searchLayer(layer io.Reader) error {
	buffer := make([]byte, 4*maxSecretSize)

	for archive := tar.NewReader(layer); ; {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}

		if name := s.within(fmt.Appendln(nil, header.Name, header.Linkname, header.PAXRecords)); name != "" {
			return fmt.Errorf("the command put the secret %s in a file's name, link or attribute, so the layer was not kept", name)
		}
		name, err := s.search(archive, buffer)
		if err != nil {
			return err
		}
		if name != "" {
			return fmt.Errorf("the command left the secret %s in /%s, so the layer was not kept; remove that file in the same step", name, header.Name)
		}
	}
}

// search returns the name of a secret that is in the stream, or "".
func (s Secrets) search(r io.Reader, buffer []byte) (string, error) {
	for kept := 0; ; kept = copy(buffer, buffer[len(buffer)-maxSecretSize:]) {
		n, err := io.ReadFull(r, buffer[kept:])
		if name := s.within(buffer[:kept+n]); name != "" {
			return name, nil
		}

		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return "", nil
		}
		if err != nil {
			return "", err
		}
	}
}

func (s Secrets) within(data []byte) string {
	for name, content := range s {
		if bytes.Contains(data, content) {
			return name
		}
	}
	return ""
}
