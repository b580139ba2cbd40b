package sshsig

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/crypto/ssh"
)

// MaxSignersSize is the limit on a list of signers.
const MaxSignersSize = 1 << 20

// AllowedSigner is one line of an allowed-signers file, as ssh-keygen(1) describes it.
type AllowedSigner struct {
	// Name is the line's principals, or the comment of a bare public key.
	Name string
	Key  ssh.PublicKey

	options []string
	// isAuthority makes the line stand for the certificates that Key has issued.
	isAuthority             bool
	namespaces              string
	validAfter, validBefore time.Time
}

// ParseSigners reads an allowed-signers file, or public keys as in a .pub file, one to a line.
// Its errors never quote the text, which may be a private key given by mistake.
func ParseSigners(text string) ([]AllowedSigner, error) {
	switch {
	case len(text) > MaxSignersSize:
		return nil, fmt.Errorf("it is over the limit of %d MiB", MaxSignersSize>>20)
	case strings.Contains(text, "PRIVATE KEY-----") || strings.HasPrefix(text, "PuTTY-User-Key-File"):
		return nil, errors.New("it is a private key; give the public one, whose name ends in .pub")
	case strings.Contains(text, "BEGIN SSH2 PUBLIC KEY") || strings.Contains(text, "PUBLIC KEY-----"):
		return nil, errors.New("it is not in OpenSSH's form; `ssh-keygen -i -f FILE` converts it")
	}

	var signers []AllowedSigner
	for i, line := range strings.Split(text, "\n") {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}

		signer, err := parseSigner(line)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		signers = append(signers, signer)
	}
	return signers, nil
}

func parseSigner(line string) (AllowedSigner, error) {
	if key, comment, options, _, err := ssh.ParseAuthorizedKey([]byte(line)); err == nil && len(options) == 0 {
		return AllowedSigner{Name: nameFrom(comment), Key: bareKey(key)}, nil
	}

	name, rest := cutPrincipals(line)
	key, _, options, _, err := ssh.ParseAuthorizedKey([]byte(rest))
	if err != nil || name == "" || strings.ContainsRune(name, '"') {
		return AllowedSigner{}, errors.New("there is no SSH public key; write `NAME ssh-ed25519 AAAA…`, or a .pub file's line")
	}

	signer := AllowedSigner{Name: name, Key: key, options: options}
	for _, option := range options {
		if err := signer.apply(option); err != nil {
			return AllowedSigner{}, err
		}
	}
	return signer, nil
}

// nameFrom makes one principal of a key's comment.
func nameFrom(comment string) string {
	isSeparator := func(r rune) bool { return unicode.IsSpace(r) || !unicode.IsPrint(r) || strings.ContainsRune(`",#`, r) }
	if words := strings.FieldsFunc(comment, isSeparator); len(words) > 0 {
		return strings.Join(words, "_")
	}
	return "unnamed"
}

func cutPrincipals(line string) (principals, rest string) {
	if quoted, ok := strings.CutPrefix(line, `"`); ok {
		principals, rest, _ = strings.Cut(quoted, `"`)
		return principals, rest
	}

	end := strings.IndexAny(line, " \t")
	if end < 0 {
		return line, ""
	}
	return line[:end], line[end:]
}

func (s *AllowedSigner) apply(option string) (err error) {
	name, value, _ := strings.Cut(option, "=")
	value = strings.Trim(value, `"`)

	switch strings.ToLower(name) {
	case "cert-authority":
		s.isAuthority = true
	case "namespaces":
		s.namespaces = "," + value // Never empty, so that an empty list allows nothing.
	case "valid-after":
		s.validAfter, err = parseTime(value)
	case "valid-before":
		s.validBefore, err = parseTime(value)
	default:
		err = errors.New("an option is unknown; there are cert-authority, namespaces, valid-after and valid-before")
	}
	return err
}

func parseTime(text string) (time.Time, error) {
	zone := time.Local
	if digits, isUTC := strings.CutSuffix(strings.ToUpper(text), "Z"); isUTC {
		text, zone = digits, time.UTC
	}

	for _, layout := range []string{"20060102", "200601021504", "20060102150405"} {
		if moment, err := time.ParseInLocation(layout, text, zone); err == nil {
			return moment, nil
		}
	}
	return time.Time{}, errors.New("a time is not valid; write YYYYMMDD or YYYYMMDDHHMM[SS], with Z behind for UTC")
}

// String returns the line of an allowed-signers file.
func (s AllowedSigner) String() string {
	fields := []string{s.Name}
	if strings.ContainsFunc(s.Name, unicode.IsSpace) || strings.HasPrefix(s.Name, "#") {
		fields[0] = `"` + s.Name + `"`
	}
	if len(s.options) > 0 {
		fields = append(fields, s.Options())
	}

	key := strings.TrimSpace(string(ssh.MarshalAuthorizedKey(s.Key)))
	return strings.Join(append(fields, key), " ")
}

// Options returns the line's options as they were written.
func (s AllowedSigner) Options() string { return strings.Join(s.options, ",") }

// Covers reports whether the line counts for signatures in a namespace.
func (s AllowedSigner) Covers(namespace string) bool {
	return s.namespaces == "" || matchesList(s.namespaces, namespace)
}

// Allows returns the name under which the line lets a key sign at a moment.
func (s AllowedSigner) Allows(key ssh.PublicKey, namespace string, now time.Time) (name string, ok bool) {
	expired := !s.validBefore.IsZero() && now.After(s.validBefore)
	if !s.Covers(namespace) || now.Before(s.validAfter) || expired {
		return "", false
	}
	if !s.isAuthority {
		return s.Name, sameKey(bareKey(key), bareKey(s.Key))
	}

	certificate, ok := key.(*ssh.Certificate)
	if !ok || certificate.CertType != ssh.UserCert || !sameKey(certificate.SignatureKey, s.Key) {
		return "", false
	}

	checker := ssh.CertChecker{Clock: func() time.Time { return now }}
	i := slices.IndexFunc(certificate.ValidPrincipals, func(principal string) bool {
		return matchesList(s.Name, principal) && checker.CheckCert(principal, certificate) == nil
	})
	if i < 0 {
		return "", false
	}
	return certificate.ValidPrincipals[i], true
}

// matchesList applies OpenSSH's pattern lists: commas between patterns, * and ? in them, and ! to exclude.
func matchesList(patterns, text string) bool {
	// In these patterns a slash, a bracket and a backslash are ordinary characters.
	literal := strings.NewReplacer("/", "\x00", "[", `\[`, `\`, `\\`)
	text = strings.ReplaceAll(text, "/", "\x00")

	matched := false
	for pattern := range strings.SplitSeq(patterns, ",") {
		pattern, excludes := strings.CutPrefix(pattern, "!")
		if hit, _ := path.Match(literal.Replace(pattern), text); hit {
			if excludes {
				return false
			}
			matched = true
		}
	}
	return matched
}
