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

	"golang.org/x/net/http/httpproxy"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/httpremote"
	"karapace.org/karapace/transfer/ociremote"
)

// Target is a remote that is ready to be dialled.
type Target struct {
	name  string // "" if it is not configured
	entry entry
	url   *url.URL // nil for a directory
	proxy httpproxy.Config
	shell shellenv.Env
	// personal says that the daemon is the caller's own, and may use their container logins.
	personal bool
}

// directory returns the path of a directory remote, byte for byte.
func (e entry) directory() (path string, ok bool) { return hostpath.FromText(e.URL) }

func (e entry) isDirectory() bool {
	_, ok := e.directory()
	return ok
}

func (e entry) hasCredentials() bool { return e.Token != "" || e.Username != "" }

// normalize gives a location its one spelling, and moves credentials out of it.
// Its errors never quote the input, which may hold a password.
func (e *entry) normalize() error {
	e.URL, e.Token, e.Proxy = hostpath.Trim(e.URL), strings.TrimSpace(e.Token), strings.TrimSpace(e.Proxy)
	if strings.ContainsFunc(e.Token, unicode.IsControl) {
		return store.Errorf(store.ErrInvalid, "the token has a line break or a control character in it; give the token alone")
	}
	if e.CA != "" && !x509.NewCertPool().AppendCertsFromPEM([]byte(e.CA)) {
		return store.Errorf(store.ErrInvalid, "the CA holds no certificate; give PEM text, which begins with -----BEGIN CERTIFICATE-----")
	}
	if proxy, err := url.Parse(e.Proxy); e.Proxy != "" && (err != nil || proxy.Host == "") {
		return store.Errorf(store.ErrInvalid, "the proxy is not a URL; write it as http://HOST:PORT")
	}
	if path, ok := e.directory(); ok {
		e.URL = hostpath.Text(filepath.Clean(path))
		return nil
	}
	u, err := url.Parse(e.URL)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"http", "https", "oci", "oci+http"}, u.Scheme) || u.RawQuery != "" || u.Fragment != "" {
		return store.Errorf(store.ErrInvalid, "that is not a remote's address; write http://HOST, https://HOST/PATH, oci://HOST/REPOSITORY or the absolute path of a directory")
	}
	if u.User != nil {
		e.Token, e.Username = "", u.User.Username()
		e.Password, _ = u.User.Password()
	}
	u.User, u.Host, u.ForceQuery = nil, strings.ToLower(u.Host), false
	e.URL = strings.TrimRight(u.String(), "/")
	return nil
}

// lookUp takes a name, a location or "" for the default. The name that it
// returns is "" for a location that is not configured.
func (f file) lookUp(remote string) (string, entry, error) {
	remote = cmp.Or(hostpath.Trim(remote), f.defaultName())
	if remote == "" {
		return "", entry{}, store.Errorf(store.ErrInvalid, "no remote was given and there is no default; use --remote, `karapacectl remote add NAME URL` or `karapacectl remote default NAME`")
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
		if e := f.Remotes[name]; e.URL == given.URL {
			if given.hasCredentials() {
				e.Token, e.Username, e.Password = "", given.Username, given.Password
			}
			return name, e, nil
		}
	}
	return "", given, nil
}

// Find resolves the remote that a caller names.
func (c *Config) Find(opts dbusapi.RemoteOptions) (Target, error) {
	f, err := c.read()
	if err != nil {
		return Target{}, err
	}
	name, e, err := f.lookUp(opts.Remote)
	if err != nil {
		return Target{}, err
	}
	if c.system && name == "" && e.isDirectory() {
		return Target{}, store.Errorf(transfer.ErrUnauthorized, "the system daemon uses only directories that its administrator has added with `karapacectl --system remote add`")
	}
	target := Target{name: name, entry: e, personal: !c.system, proxy: httpproxy.Config{HTTPProxy: opts.HTTPProxy, HTTPSProxy: opts.HTTPSProxy, NoProxy: opts.NoProxy}}
	target.shell = c.Shell(opts.Shell)
	// A caller's proxy would see the system daemon's credentials, and could answer for its remote.
	if target.proxy == (httpproxy.Config{}) || c.system && name != "" {
		target.proxy = *httpproxy.FromEnvironment()
	}
	if !e.isDirectory() {
		target.url, err = url.Parse(e.URL)
	}
	return target, err
}

// Shell returns the environment that counts for a call: the caller's if it sent one,
// and otherwise the daemon's own. Nobody can steer the system daemon this way.
func (c *Config) Shell(sent *dbusapi.Shell) shellenv.Env {
	if sent == nil || c.system {
		return shellenv.Own()
	}
	return shellenv.New(sent.Variables, sent.Directory)
}

// With returns the target with other credentials.
func (t Target) With(credentials dbusapi.Credentials) (Target, error) {
	if t.url == nil {
		return t, store.Errorf(store.ErrInvalid, "%s is a directory, which needs no login", t.entry.URL)
	}
	t.entry.Token, t.entry.Username, t.entry.Password = credentials.Token, credentials.Username, credentials.Password
	err := t.entry.normalize()
	return t, err
}

// Endpoint returns the server behind the target; ok is false for a directory.
func (t Target) Endpoint() (endpoint httpremote.Endpoint, ok bool) {
	e := t.entry
	endpoint = httpremote.Endpoint{URL: t.url, Token: e.Token, Username: e.Username, Password: e.Password, CA: e.CA, Proxy: t.proxy.ProxyFunc()}
	endpoint.Environ, endpoint.WorkingDirectory = t.shell.Variables(), t.shell.Directory()
	if e.Proxy != "" {
		endpoint.Proxy = func(*url.URL) (*url.URL, error) { return url.Parse(e.Proxy) }
	}
	return endpoint, t.url != nil
}

// Dialer returns the way to the remote.
func (t Target) Dialer() transfer.Dialer {
	if path, ok := t.entry.directory(); ok {
		return dirremote.Dialer(path)
	}
	endpoint, _ := t.Endpoint()
	if strings.HasPrefix(t.url.Scheme, "oci") {
		return ociremote.Dialer(endpoint, t.personal)
	}
	return httpremote.Dialer(endpoint)
}
