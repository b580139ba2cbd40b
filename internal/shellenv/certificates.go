package shellenv

import (
	"crypto/x509"
	"os"
	"path/filepath"
	"slices"

	"karapace.org/karapace/internal/textfile"
)

// Where distributions keep the certificates that they trust: in one bundle, and in folders.
var (
	systemBundles = []string{
		"/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/ca-bundle.pem",
		"/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem", "/etc/ssl/cert.pem",
	}
	systemFolders = []string{"/etc/ssl/certs", "/etc/pki/tls/certs"}
)

// Certificates returns the authorities to trust. As with OpenSSL, SSL_CERT_FILE replaces
// the system's bundle and SSL_CERT_DIR its folders, and what cannot be read is passed
// over. It returns nil, which crypto/tls takes for this process's own, if neither is set.
func (e Env) Certificates() *x509.CertPool {
	bundle, folders := e.Path("SSL_CERT_FILE"), filepath.SplitList(e.Get("SSL_CERT_DIR"))
	if e.variables == nil || bundle == "" && len(folders) == 0 {
		return nil
	}

	files := []string{bundle}
	if i := slices.IndexFunc(systemBundles, isRegularFile); bundle == "" && i >= 0 {
		files[0] = systemBundles[i]
	}
	if len(folders) == 0 {
		folders = systemFolders
	}
	for _, folder := range folders {
		files = append(files, filesIn(e.resolve(folder))...)
	}

	pool := x509.NewCertPool()
	for _, file := range files {
		if isRegularFile(file) {
			pool.AppendCertsFromPEM(readPEM(file))
		}
	}
	return pool
}

// filesIn leaves out the links that `openssl rehash` makes to other files in the same folder.
func filesIn(folder string) (files []string) {
	entries, _ := os.ReadDir(folder)
	for _, entry := range entries {
		path := folder + "/" + entry.Name()
		if target, err := os.Readlink(path); err != nil || filepath.Base(target) != target {
			files = append(files, path)
		}
	}
	return files
}

func readPEM(path string) []byte {
	if text, err := textfile.Read(path); err == nil {
		return text
	}
	// The comments between certificates may be in any encoding.
	raw, _ := os.ReadFile(path)
	return raw
}

func isRegularFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
