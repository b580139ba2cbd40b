// Package bundle adds the host's certificate authorities to those of an environment, in a file outside its layers.
package bundle

import (
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"io"
	"os"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/textfile"
)

// Path is the file inside that has both.
const Path = "/dev/.karapace/certificates.pem"

// GitVariable names it to git. It overrides git's own settings, so it is set only where no mount does the job.
const GitVariable = "GIT_SSL_CAINFO"

// Usual are the paths at which distributions have their bundle.
var Usual = []string{
	"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem",
	"/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", "/etc/ssl/cert.pem",
}

// Own returns the environment's bundle, or "". read returns "" for a file that is missing.
func Own(read func(path string) string) string {
	for _, path := range Usual {
		if text := read(path); text != "" {
			return text
		}
	}

	return ""
}

// ReadAll returns the texts of files of the host. One that cannot be read is empty, as for OpenSSL.
func ReadAll(files []string) (texts []string) {
	for _, file := range files {
		text := accounts.ReadPath(file)
		// Windows saves them as UTF-16.
		if strings.Contains(text, "\x00") {
			decoded, _ := textfile.Decode([]byte(text))
			text = string(decoded)
		}
		texts = append(texts, text)
	}

	return texts
}

const begin, end = "-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----"

// Additions returns those of the host's certificates that a bundle lacks, each
// once. Nothing else of the host's text is copied, since that may be a key.
func Additions(own string, host ...string) string {
	// Most are spelt alike in both, which spares decoding them at every `enter`.
	known := map[string]bool{}
	for _, body := range bodies(own) {
		known[body] = true
	}

	var added []string
	var n normaliser
	for _, body := range bodies(host...) {
		if known[body] {
			continue
		}

		if body = n.normalise(body); body != "" && !known[body] {
			known[body] = true
			added = append(added, body)
		}
	}

	return blocks(added)
}

// Common returns those of a few certificates that are among many too.
func Common(few, many []string) string {
	var common []string
	var n normaliser
	known := bodies(many...)
	for _, body := range bodies(few...) {
		usual := n.normalise(body)
		if usual != "" && (slices.Contains(known, body) || slices.Contains(known, usual)) {
			common = append(common, usual)
		}
	}

	return blocks(common)
}

// bodies returns what stands between the first and the last line of each certificate.
func bodies(texts ...string) (found []string) {
	for _, text := range texts {
		for _, block := range strings.Split(text, begin)[1:] {
			if body, _, ended := strings.Cut(block, end); ended {
				found = append(found, body)
			}
		}
	}

	return found
}

// blocks is the opposite of bodies.
func blocks(bodies []string) string {
	parts := make([]string, 0, 3*len(bodies))
	for _, body := range bodies {
		parts = append(parts, begin, body, end+"\n")
	}

	return strings.Join(parts, "")
}

// normaliser keeps its buffers, since a whole bundle may go through it at each `enter`.
type normaliser struct{ text, der []byte }

// lineBytes is how many a line of PEM encodes.
const lineBytes = 48

// normalise returns a body in the usual form, or "" for a damaged one, for which OpenSSL would refuse all.
func (n *normaliser) normalise(body string) string {
	n.text = n.text[:0]
	for field := range strings.FieldsSeq(body) {
		n.text = append(n.text, field...)
	}

	var err error
	if n.der, err = base64.StdEncoding.AppendDecode(n.der[:0], n.text); err != nil {
		return ""
	}
	if rest, err := asn1.Unmarshal(n.der, new(asn1.RawValue)); err != nil || len(rest) > 0 {
		return ""
	}

	n.text = append(n.text[:0], '\n')
	for line := range slices.Chunk(n.der, lineBytes) {
		n.text = append(base64.StdEncoding.AppendEncode(n.text, line), '\n')
	}
	if string(n.text) == body {
		return body
	}

	return string(n.text)
}

// Write fills a file with a bundle and then its additions.
func Write(file *os.File, own, additions string) error {
	size, err := file.Seek(0, io.SeekStart)
	for _, part := range []string{own, "\n", additions} {
		if err == nil {
			_, err = file.WriteString(part)
		}
		size += int64(len(part))
	}

	return errors.Join(err, file.Truncate(size))
}
