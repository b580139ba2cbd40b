package sshsig

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/crypto/ssh"
)

// AllowedSigner is one line of an allowed-signers file, as ssh-keygen(1) describes it.
type AllowedSigner struct {
	// Name is the line's principals, or the comment of a bare public key.
	Name string
	Key  ssh.PublicKey
	// Flaw says why the line may be meant as a restriction that it does not make. Its key is then not trusted at all.
	Flaw error

	// flawedLine is kept as it was written, so that its flaw is found again.
	flawedLine string
	options    []string
	// isAuthority makes the line stand for the certificates that Key has issued.
	isAuthority             bool
	namespaces              string
	validAfter, validBefore time.Time
}

// String returns the line of an allowed-signers file.
func (s AllowedSigner) String() string {
	if s.Flaw != nil {
		return s.flawedLine
	}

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

// Allowing returns the first line that lets a key sign at a moment, and the name under which it does.
func Allowing(
	lines []AllowedSigner, key ssh.PublicKey, namespace string, now time.Time,
) (AllowedSigner, string, error) {
	var hint string
	for _, line := range lines {
		if !line.isAbout(key) {
			continue
		}
		if line.Flaw != nil {
			return AllowedSigner{}, "", fmt.Errorf("whose line among your keys is not valid: %w", line.Flaw)
		}
		if !line.isAuthority && !sameKey(key, line.Key) {
			hint = " (as for ssh-keygen, a key and a certificate of it do not stand for each other)"
		}
	}

	for _, line := range lines {
		if name, ok := line.allows(key, namespace, now); ok {
			return line, name, nil
		}
	}
	return AllowedSigner{}, "", errors.New("which you do not trust there, or no longer" + hint)
}

// isAbout reports whether the line has the key, or the authority that has certified it.
func (s AllowedSigner) isAbout(key ssh.PublicKey) bool {
	certificate, isCertificate := key.(*ssh.Certificate)
	return sameKey(bareKey(key), bareKey(s.Key)) ||
		isCertificate && (s.isAuthority || s.Flaw != nil) && sameKey(certificate.SignatureKey, bareKey(s.Key))
}

func (s AllowedSigner) allows(key ssh.PublicKey, namespace string, now time.Time) (name string, ok bool) {
	expired := !s.validBefore.IsZero() && now.After(s.validBefore)
	if !s.Covers(namespace) || now.Before(s.validAfter) || expired {
		return "", false
	}

	certificate, isCertificate := key.(*ssh.Certificate)
	if isCertificate && !isValid(certificate, now) {
		return "", false
	}
	if !s.isAuthority {
		return s.Name, sameKey(key, s.Key)
	}
	if !isCertificate || certificate.CertType != ssh.UserCert || !sameKey(certificate.SignatureKey, bareKey(s.Key)) {
		return "", false
	}

	for _, principal := range certificate.ValidPrincipals {
		if matchesList(s.Name, principal) {
			return principal, true
		}
	}
	return "", false
}

// isValid checks a certificate's time and its authority's signature. Critical options, such as source-address,
// limit a login; ssh-keygen 9.2 passes over them all.
func isValid(certificate *ssh.Certificate, now time.Time) bool {
	checker := ssh.CertChecker{
		Clock:                    func() time.Time { return now },
		SupportedCriticalOptions: slices.Collect(maps.Keys(certificate.CriticalOptions)),
	}

	var principal string
	if len(certificate.ValidPrincipals) > 0 {
		principal = certificate.ValidPrincipals[0]
	}
	return checker.CheckCert(principal, certificate) == nil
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
