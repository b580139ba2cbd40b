package shellenv

import (
	"os"
	"path/filepath"
	"slices"
)

// Authorities are the files of the certificates that a user's programs trust.
// Some may be missing, or hold other things.
type Authorities struct {
	Files []string
	// Own are those that the user or the administrator has added to the distribution's. They count only
	// for what Files has too, since an administrator's is trusted once it has been built into the bundle.
	Own []string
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
	named = slices.DeleteFunc(named, func(file string) bool {
		return file == "" || slices.Contains(systemBundles, file)
	})
	trusted.Files = slices.Compact(slices.Sorted(slices.Values(append(files, named...))))

	for _, folder := range anchorFolders {
		named = append(named, filesIn(folder)...)
	}
	trusted.Own = slices.Compact(slices.Sorted(slices.Values(named)))

	return trusted
}
