package remotes

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/cnab"
	"karapace.org/karapace/internal/textfile"
)

const keyringFile = "keyring.asc"

// Bundles returns the target as a remote for bundles and searches.
func (t Target) Bundles() cnab.Remote {
	if endpoint, isServer := t.Endpoint(); isServer {
		return cnab.Remote{Endpoint: endpoint}
	}
	path, _ := t.entry.directory()
	return cnab.Remote{Directory: path}
}

// Enclosing is Find for a URL that may lie below a configured remote, whose
// credentials and CA then apply. It also returns the path that is left.
func (c *Config) Enclosing(opts dbusapi.RemoteOptions) (Target, string, error) {
	target, err := c.Find(opts)
	if err != nil || target.name != "" || target.entry.hasCredentials() {
		return target, "", err
	}
	configured, err := c.List()
	if err != nil {
		return target, "", err
	}
	var closest dbusapi.Remote
	for _, remote := range configured {
		remote.URL = normalURL(remote.URL)
		if strings.HasPrefix(target.entry.URL, remote.URL+"/") && len(remote.URL) > len(closest.URL) {
			closest = remote
		}
	}
	// The system daemon lends its credentials, and its directories, for bundles by name only.
	if closest.Name == "" || c.system {
		return target, "", nil
	}
	path := strings.TrimPrefix(target.entry.URL, closest.URL)
	opts.Remote = closest.Name
	target, err = c.Find(opts)
	return target, path, err
}

// Keyring returns the keys that the daemon trusts for bundles, which may be none.
func (c *Config) Keyring() (cnab.Keyring, error) {
	path := filepath.Join(c.dir, keyringFile)
	data, err := os.ReadFile(path)
	if err = textfile.CheckAbsence(path, err); errors.Is(err, fs.ErrNotExist) {
		return cnab.Keyring{}, nil
	} else if err != nil {
		return cnab.Keyring{}, err
	}
	keyring, err := cnab.ParseKeyring(data)
	if err != nil {
		return keyring, fmt.Errorf("%s: %w", path, err)
	}
	return keyring, nil
}
