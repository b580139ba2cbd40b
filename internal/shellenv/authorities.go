package shellenv

import (
	"os"
	"path/filepath"
	"slices"
)

// Authorities are the certificates that a user's programs trust.
type Authorities struct {
	// PEM is the text of their files, which may have repeats and other things in it.
	PEM []byte
	// Own is the text of the files that the user or the administrator has added to those of the distribution.
	Own []byte
}

// anchorFolders are where distributions have an administrator put a further authority.
var anchorFolders = []string{
	"/usr/local/share/ca-certificates", "/etc/pki/ca-trust/source/anchors", "/etc/pki/trust/anchors",
	"/etc/ca-certificates/trust-source/anchors",
}

// Authorities returns the system's, and those that a variable names to OpenSSL, curl, git, pip or Node.js.
func (e Env) Authorities() (trusted Authorities) {
	var files []string
	if i := slices.IndexFunc(systemBundles, isRegularFile); i >= 0 {
		files = append(files, systemBundles[i])
	}
	for _, folder := range systemFolders {
		// What the links there lead to is in the bundle.
		entries, _ := os.ReadDir(folder)
		for _, entry := range entries {
			if entry.Type().IsRegular() {
				files = append(files, folder+"/"+entry.Name())
			}
		}
	}

	var named []string
	for _, name := range []string{
		"SSL_CERT_FILE", "CURL_CA_BUNDLE", "GIT_SSL_CAINFO", "REQUESTS_CA_BUNDLE", "PIP_CERT", "NODE_EXTRA_CA_CERTS",
	} {
		named = append(named, e.Path(name))
	}
	for _, folder := range filepath.SplitList(e.Get("SSL_CERT_DIR")) {
		if !slices.Contains(systemFolders, folder) {
			named = append(named, filesIn(e.resolve(folder))...)
		}
	}
	named = slices.DeleteFunc(named, func(file string) bool { return slices.Contains(systemBundles, file) })
	trusted.PEM = readAll(append(files, named...))

	for _, folder := range anchorFolders {
		named = append(named, filesIn(folder)...)
	}
	trusted.Own = readAll(named)

	return trusted
}

func readAll(files []string) (text []byte) {
	for _, file := range slices.Compact(slices.Sorted(slices.Values(files))) {
		if isRegularFile(file) {
			text = append(append(text, readPEM(file)...), '\n')
		}
	}

	return text
}
