// Package sensitive finds the files of a layer that its author may not want to
// hand to a team: keys, logins, shell histories and temporary files. It goes by
// names and first lines, so it is a help and no guarantee.
package sensitive

import (
	"archive/tar"
	"bytes"
	"errors"
	"io"
	"path"
	"slices"
	"strings"
)

// Kind is why a file looks private. It reads as a plural.
type Kind string

// The kinds, gravest first.
const (
	Keys      Kind = "private keys"
	Logins    Kind = "logins"
	Histories Kind = "command histories"
	Temporary Kind = "temporary files"
)

// MaxExamples is how many paths a Finding names.
const MaxExamples = 3

// Finding is the files of one kind.
type Finding struct {
	Kind  Kind
	Count int
	// Examples are absolute paths.
	Examples []string
}

// loginFiles are the ends of paths at which common tools keep passwords and tokens.
var loginFiles = []string{
	".netrc", ".git-credentials", ".pgpass", ".my.cnf", ".npmrc", ".pypirc", ".vault-token", ".env",
	".aws/credentials", ".cargo/credentials", ".cargo/credentials.toml", ".docker/config.json", ".gem/credentials",
	".kube/config", ".m2/settings.xml", ".config/gh/hosts.yml", ".config/git/credentials", "containers/auth.json",
	".config/gcloud/credentials.db", ".config/gcloud/application_default_credentials.json",
}

var historyFiles = []string{".history", ".histfile", ".lesshst", ".viminfo", "fish_history"}

// Scan reads a layer's tar.
func Scan(layer *io.SectionReader) ([]Finding, error) {
	findings := []Finding{{Kind: Keys}, {Kind: Logins}, {Kind: Histories}, {Kind: Temporary}}
	for archive := tar.NewReader(layer); ; {
		h, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return slices.DeleteFunc(findings, func(f Finding) bool { return f.Count == 0 }), nil
		}
		if err != nil {
			return nil, err
		}
		// Deletions are empty files too.
		if h.Size == 0 {
			continue
		}

		name := "/" + h.Name
		kind := kindOf(name, archive)
		if i := slices.IndexFunc(findings, func(f Finding) bool { return f.Kind == kind }); i >= 0 {
			findings[i].add(name)
		}
	}
}

func (f *Finding) add(name string) {
	f.Count++
	if len(f.Examples) < MaxExamples {
		f.Examples = append(f.Examples, name)
	}
}

// kindOf returns "" for an ordinary file.
func kindOf(name string, content io.Reader) Kind {
	base := path.Base(name)
	switch {
	case isPackaged(name):
		return ""
	case isNamedLikeKey(name) || beginsLikeKey(content):
		return Keys
	case slices.ContainsFunc(loginFiles, func(end string) bool { return strings.HasSuffix(name, "/"+end) }):
		return Logins
	case base[0] == '.' && strings.HasSuffix(base, "_history") || slices.Contains(historyFiles, base):
		return Histories
	case strings.HasPrefix(name, "/tmp/") || strings.HasPrefix(name, "/var/tmp/"):
		return Temporary
	}
	return ""
}

// isPackaged reports the folders in which packages keep their examples and test keys.
func isPackaged(name string) bool {
	return strings.HasPrefix(name, "/usr/share/") || strings.HasPrefix(name, "/usr/lib/") ||
		strings.Contains(name, "/node_modules/") || strings.Contains(name, "/site-packages/")
}

func isNamedLikeKey(name string) bool {
	folder, base := path.Split(name)
	isSSHKey := strings.HasSuffix(folder, "/.ssh/") && strings.HasPrefix(base, "id_") && path.Ext(base) != ".pub"
	return isSSHKey || strings.HasSuffix(folder, "/private-keys-v1.d/") || base == "secring.gpg"
}

func beginsLikeKey(content io.Reader) bool {
	var start [256]byte
	n, _ := io.ReadFull(content, start[:]) // A read error comes again with the next header.

	_, label, found := bytes.Cut(start[:n], []byte("-----BEGIN "))
	label, _, _ = bytes.Cut(label, []byte("-----"))
	return found && bytes.Contains(label, []byte("PRIVATE KEY")) ||
		bytes.HasPrefix(start[:n], []byte("AGE-SECRET-KEY-"))
}
