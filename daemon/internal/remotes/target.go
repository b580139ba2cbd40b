package remotes

import (
	"cmp"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpproxy"

	"karapace.org/karapace/dbusapi"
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
		return Target{}, store.Errorf(transfer.ErrUnauthorized,
			"the system daemon uses only directories that its administrator has added "+
				"with `karapacectl --system remote add`")
	}

	target := Target{name: name, entry: e, personal: !c.system, shell: c.Shell(opts.Shell)}
	target.proxy = proxyIn(shellenv.Own())

	// A caller's proxy would see the system daemon's credentials, and could answer for its remote.
	if !c.system || name == "" {
		asked := httpproxy.Config{HTTPProxy: opts.HTTPProxy, HTTPSProxy: opts.HTTPSProxy, NoProxy: opts.NoProxy}
		target.proxy = cmp.Or(asked, proxyIn(target.shell), target.proxy)
	}

	if !e.isDirectory() {
		target.url, err = url.Parse(e.URL)
	}
	return target, err
}

// proxyIn reads the variables as karapacectl does for its options.
func proxyIn(shell shellenv.Env) httpproxy.Config {
	get := func(name string) string { return cmp.Or(shell.Get(strings.ToUpper(name)), shell.Get(name)) }

	return httpproxy.Config{
		HTTPProxy:  cmp.Or(get("http_proxy"), get("all_proxy")),
		HTTPSProxy: cmp.Or(get("https_proxy"), get("all_proxy")),
		NoProxy:    get("no_proxy"),
	}
}

// Shell returns the environment that counts for a call: the caller's if it sent one,
// and otherwise the daemon's own. Nobody can steer the system daemon this way.
func (c *Config) Shell(sent *dbusapi.Shell) shellenv.Env {
	if sent == nil || c.system {
		return shellenv.Own()
	}
	return shellenv.New(sent.Variables, sent.Directory)
}

// StoredLogin describes for people the credentials that are kept for a configured remote, or returns "".
func (t Target) StoredLogin() string {
	if t.name == "" || !t.entry.hasCredentials() {
		return ""
	}
	return "your login for the remote " + t.name
}

// Address returns the remote's URL or directory. Compare it with [address.Same].
func (t Target) Address() string { return t.entry.URL }

// Directory returns the path of a directory remote.
func (t Target) Directory() (path string, ok bool) { return t.entry.directory() }

// With returns the target with other credentials.
func (t Target) With(credentials dbusapi.Credentials) (Target, error) {
	if t.url == nil {
		return t, store.Errorf(store.ErrInvalid, "%s is a directory, which needs no login", t.entry.URL)
	}
	t.entry.Token, t.entry.Username, t.entry.Password = credentials.Token, credentials.Username, credentials.Password
	err := t.entry.tidy()
	return t, err
}

// Endpoint returns the server behind the target; ok is false for a directory.
func (t Target) Endpoint() (endpoint httpremote.Endpoint, ok bool) {
	e := t.entry
	endpoint = httpremote.Endpoint{
		URL: t.url, Token: e.Token, Username: e.Username, Password: e.Password, CA: e.CA,
		Proxy: t.proxy.ProxyFunc(), Environ: t.shell.Variables(), WorkingDirectory: t.shell.Directory(),
	}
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
