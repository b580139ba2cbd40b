package sshsig

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/crypto/ssh"
)

// MaxSignersSize is the limit on a list of signers.
const MaxSignersSize = 1 << 20

// ParseSigners reads an allowed-signers file, or public keys as in a .pub file, one to a line. A line
// with a Flaw is an error. Its errors never quote the text, which may be a private key given by mistake.
func ParseSigners(text string) ([]AllowedSigner, error) { return parseSigners(text, false) }

// ParseStoredSigners is ParseSigners for lines that an earlier release has accepted. One with a Flaw is
// returned, so that the other keys still count and this one can be replaced.
func ParseStoredSigners(text string) ([]AllowedSigner, error) { return parseSigners(text, true) }

func parseSigners(text string, keepFlawed bool) ([]AllowedSigner, error) {
	switch {
	case len(text) > MaxSignersSize:
		return nil, fmt.Errorf("it is over the limit of %d MiB", MaxSignersSize>>20)
	case strings.Contains(text, "PRIVATE KEY-----") || strings.HasPrefix(text, "PuTTY-User-Key-File"):
		return nil, errors.New("it is a private key; give the public one, whose name ends in .pub")
	case strings.Contains(text, "BEGIN SSH2 PUBLIC KEY") || strings.Contains(text, "PUBLIC KEY-----"):
		return nil, errors.New("it is not in OpenSSH's form; `ssh-keygen -i -f FILE` converts it")
	}

	var signers []AllowedSigner
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), "\n") {
		line = strings.TrimSpace(line)
		if line == "" || line[0] == '#' {
			continue
		}

		signer, err := parseSigner(line)
		if err == nil && !keepFlawed {
			err = signer.Flaw
		}
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
		if signer.Flaw != nil {
			signer.flawedLine = line
		}
		signers = append(signers, signer)
	}
	return signers, nil
}

func parseSigner(line string) (AllowedSigner, error) {
	if key, comment, options, _, err := ssh.ParseAuthorizedKey([]byte(line)); err == nil && len(options) == 0 {
		return AllowedSigner{Name: nameFrom(comment), Key: key, Flaw: checkComment(comment)}, nil
	}

	name, rest := cutPrincipals(line)
	key, comment, options, _, err := ssh.ParseAuthorizedKey([]byte(rest))
	if err != nil || name == "" {
		return AllowedSigner{}, errors.New("there is no SSH public key; " +
			"write `NAME ssh-ed25519 AAAA…`, or a .pub file's line")
	}

	signer := AllowedSigner{Name: name, Key: key}
	signer.Flaw = cmp.Or(checkName(name), signer.applyAll(options), checkComment(comment))
	return signer, nil
}

var (
	// markerOrOption is how known_hosts and authorized_keys begin a line that restricts or revokes its key.
	markerOrOption = regexp.MustCompile(`(?i)^@|[="]|^(cert-authority|revoked?|restrict|verify-required|` +
		`no-(pty|user-rc|touch-required|\w+-forwarding))$`)
	optionInComment = regexp.MustCompile(`(?i)(^|[\s,])(@revoked|cert-authority|(namespaces|valid-(after|before))=)`)
)

// checkName refuses what ssh-keygen takes for a name. That is harmless there, where the caller says whom
// they expect. Here any listed key may sign.
func checkName(name string) error {
	patterns := strings.Split(name, ",")
	if slices.ContainsFunc(patterns, markerOrOption.MatchString) {
		return errors.New("an option or a marker stands in the place of the name; write `NAME OPTIONS KEY`, " +
			"and withdraw a key with `karapacectl remote untrust`")
	}

	isAllowed := func(pattern string) bool {
		return pattern != "" && pattern[0] != '!' && matchesList(name, pattern)
	}
	if !slices.ContainsFunc(patterns, isAllowed) {
		return errors.New("the name excludes everybody; leave the line out, " +
			"or withdraw its key with `karapacectl remote untrust`")
	}
	return nil
}

func checkComment(comment string) error {
	if optionInComment.MatchString(comment) {
		return errors.New("an option stands behind the key, where it has no effect; write `NAME OPTIONS KEY`")
	}
	return nil
}

// nameFrom makes one principal of a key's comment.
func nameFrom(comment string) string {
	isSeparator := func(r rune) bool {
		return unicode.IsSpace(r) || !unicode.IsPrint(r) || strings.ContainsRune(`",#=!`, r)
	}
	name := strings.TrimLeft(strings.Join(strings.FieldsFunc(comment, isSeparator), "_"), "@")
	if checkName(name) != nil {
		return "unnamed"
	}
	return name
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

func (s *AllowedSigner) applyAll(options []string) error {
	given := map[string]bool{}
	for _, option := range options {
		name, _, _ := strings.Cut(strings.ToLower(option), "=")
		if err := s.apply(option); err != nil {
			return err
		}
		if given[name] {
			return fmt.Errorf("the option %s is there twice; give it once", name)
		}
		given[name] = true
	}

	if !s.validBefore.IsZero() && !s.validBefore.After(s.validAfter) {
		return errors.New("valid-before is not later than valid-after; correct one of them")
	}
	s.options = options
	return nil
}

func (s *AllowedSigner) apply(option string) (err error) {
	name, value, hasValue := strings.Cut(option, "=")
	value = strings.Trim(value, `"`)

	switch name = strings.ToLower(name); {
	case name == "cert-authority" && !hasValue:
		s.isAuthority = true
	case name == "namespaces":
		s.namespaces = "," + value // Never empty, so that an empty list allows nothing.
	case name == "valid-after":
		s.validAfter, err = parseTime(value)
	case name == "valid-before":
		s.validBefore, err = parseTime(value)
	default:
		err = errors.New("an option is unknown; there are cert-authority, namespaces, valid-after and valid-before")
	}
	return err
}

func parseTime(text string) (time.Time, error) {
	zone := time.Local
	for _, suffix := range []string{"Z", "UTC"} {
		if digits, isUTC := strings.CutSuffix(strings.ToUpper(text), suffix); isUTC {
			text, zone = digits, time.UTC
			break
		}
	}

	// The year 1 would pass for "no limit". ssh-keygen too takes nothing before 1970.
	for _, layout := range []string{"20060102", "200601021504", "20060102150405"} {
		if moment, err := time.ParseInLocation(layout, text, zone); err == nil && moment.Unix() > 0 {
			return moment, nil
		}
	}
	return time.Time{}, errors.New("a time is not valid; write YYYYMMDD or YYYYMMDDHHMM[SS], with Z behind for UTC")
}
