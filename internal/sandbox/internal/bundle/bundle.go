// Package bundle adds the host's certificate authorities to those of an environment, in a file outside its layers.
package bundle

import (
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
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

	var added strings.Builder
	for _, body := range bodies(host...) {
		if known[body] {
			continue
		}

		if block := normalise(body); block != "" && !known[bodies(block)[0]] {
			known[bodies(block)[0]] = true
			added.WriteString(block)
		}
	}

	return added.String()
}

// Common returns those of a few certificates that are among many too.
func Common(few, many []string) string {
	var common strings.Builder
	known := bodies(many...)
	for _, body := range bodies(few...) {
		block := normalise(body)
		if slices.Contains(known, body) || block != "" && slices.Contains(known, bodies(block)[0]) {
			common.WriteString(block)
		}
	}

	return common.String()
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

// normalise returns a certificate in the usual form, or "" for a damaged one, for which OpenSSL would refuse all.
func normalise(body string) string {
	der, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body), ""))
	if rest, wholeErr := asn1.Unmarshal(der, new(asn1.RawValue)); err != nil || wholeErr != nil || len(rest) > 0 {
		return ""
	}

	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
}

// Join returns a bundle with additions.
func Join(own, additions string) string { return own + "\n" + additions }
