package remotes

import (
	"cmp"
	"crypto/x509"
	"maps"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"unicode"

	"karapace.org/karapace/daemon/internal/address"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/store"
)

var serverSchemes = []string{"http", "https", "oci", "oci+http"}

// directory returns the path of a directory remote, byte for byte.
func (e entry) directory() (path string, ok bool) { return hostpath.FromText(e.URL) }

func (e entry) isDirectory() bool {
	_, ok := e.directory()
	return ok
}

func (e entry) hasCredentials() bool { return e.Token != "" || e.Username != "" }

// normalize gives a location that a caller names its one spelling, and moves credentials out of it.
func (e *entry) normalize() error {
	err := e.tidy()
	e.URL = normalURL(e.URL)
	return err
}

// normalURL takes the URL of an entry that is tidy.
func normalURL(location string) string {
	if u, err := url.Parse(location); err == nil && slices.Contains(serverSchemes, u.Scheme) {
		return address.Normal(u)
	}
	return location
}

// tidy is normalize for a configured location. That keeps its port and its path as they are written, since what
// the store remembers of it is filed under them. Its errors never quote the input, which may hold a password.
func (e *entry) tidy() error {
	e.URL = hostpath.Trim(e.URL)
	e.Token = strings.TrimSpace(e.Token)
	e.Proxy = strings.TrimSpace(e.Proxy)
	if err := e.checkSettings(); err != nil {
		return err
	}

	if path, ok := e.directory(); ok {
		e.URL = hostpath.Text(filepath.Clean(path))
		return nil
	}

	u, err := url.Parse(e.URL)
	if err != nil || u.Hostname() == "" || !slices.Contains(serverSchemes, u.Scheme) || u.RawQuery+u.Fragment != "" {
		return store.Errorf(store.ErrInvalid, "that is not a remote's address; "+
			"write http://HOST, https://HOST/PATH, oci://HOST/REPOSITORY or the absolute path of a directory")
	}
	if u.User != nil {
		e.Token, e.Username = "", u.User.Username()
		e.Password, _ = u.User.Password()
	}

	u.User, u.Host, u.ForceQuery = nil, strings.ToLower(u.Host), false
	e.URL = strings.TrimRight(u.String(), "/")
	return nil
}

func (e entry) checkSettings() error {
	if strings.ContainsFunc(e.Token, unicode.IsControl) {
		return store.Errorf(store.ErrInvalid,
			"the token has a line break or a control character in it; give the token alone")
	}
	if e.CA != "" && !x509.NewCertPool().AppendCertsFromPEM([]byte(e.CA)) {
		return store.Errorf(store.ErrInvalid,
			"the CA holds no certificate; give PEM text, which begins with -----BEGIN CERTIFICATE-----")
	}
	if proxy, err := url.Parse(e.Proxy); e.Proxy != "" && (err != nil || proxy.Host == "") {
		return store.Errorf(store.ErrInvalid, "the proxy is not a URL; write it as http://HOST:PORT")
	}
	return nil
}

// lookUp takes a name, a location or "" for the default. The name that it
// returns is "" for a location that is not configured.
func (f file) lookUp(remote string) (string, entry, error) {
	remote = cmp.Or(hostpath.Trim(remote), f.defaultName())
	if remote == "" {
		return "", entry{}, store.Errorf(store.ErrInvalid, "no remote was given and there is no default; "+
			"use --remote, `karapacectl remote add NAME URL` or `karapacectl remote default NAME`")
	}
	if !strings.ContainsAny(remote, "/:@") {
		e, err := f.require(remote)
		return remote, e, err
	}

	given := entry{URL: remote}
	if err := given.normalize(); err != nil {
		return "", entry{}, err
	}

	for _, name := range slices.Sorted(maps.Keys(f.Remotes)) {
		configured := f.Remotes[name]
		if normalURL(configured.URL) != given.URL {
			continue
		}
		if given.hasCredentials() {
			configured.Token, configured.Username, configured.Password = "", given.Username, given.Password
		}
		return name, configured, nil
	}
	return "", given, nil
}
