// Package bundle adds the host's certificate authorities to those of an environment, in a file outside its layers.
package bundle

import (
	"encoding/asn1"
	"encoding/base64"
	"strings"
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

const begin, end = "-----BEGIN CERTIFICATE-----", "-----END CERTIFICATE-----"

// Additions returns those of the host's certificates that a bundle lacks, each
// once. Nothing else of the host's text is copied, since that may be a key.
func Additions(own, host string) []byte {
	known := map[string]bool{}
	for _, body := range bodies(own) {
		known[body] = true
	}

	var added []byte
	for _, body := range bodies(host) {
		if known[body] {
			continue
		}
		known[body] = true

		added = append(added, begin+"\n"...)
		for ; body != ""; body = body[min(len(body), lineLength):] {
			added = append(append(added, body[:min(len(body), lineLength)]...), '\n')
		}
		added = append(added, end+"\n"...)
	}

	return added
}

// Common returns those of a few certificates that a bundle has too.
func Common(few, bundle string) string {
	if few == "" {
		return ""
	}

	return string(Additions(string(Additions(bundle, few)), few))
}

// lineLength is that of PEM.
const lineLength = 64

// bodies returns the Base64 of each certificate. It passes over a damaged one, for which OpenSSL would refuse all.
func bodies(text string) (found []string) {
	for _, block := range strings.Split(text, begin)[1:] {
		body, _, ended := strings.Cut(block, end)
		body = strings.Join(strings.Fields(body), "")
		if der, err := base64.StdEncoding.DecodeString(body); ended && err == nil && isWhole(der) {
			found = append(found, body)
		}
	}

	return found
}

func isWhole(der []byte) bool {
	rest, err := asn1.Unmarshal(der, new(asn1.RawValue))
	return err == nil && len(rest) == 0
}

// Join returns a bundle with additions.
func Join(own string, additions []byte) string { return own + "\n" + string(additions) }
