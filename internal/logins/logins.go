// Package logins finds the registry logins that docker and podman keep for this
// user. It only reads them, and none of its errors quotes a secret.
package logins

import (
	"cmp"
	"context"
	"encoding/base64"
	"maps"
	"slices"
	"strings"

	imagename "github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/internal/shellenv"
)

// Login is a user name and a password, or one of two kinds of token. The zero value is no login.
type Login struct {
	Username, Password string
	// IdentityToken is an OAuth refresh token, which the registry's token service exchanges.
	IdentityToken string
	// RegistryToken is sent to the registry as it is.
	RegistryToken string
}

// loginFile is docker's config.json or podman's auth.json.
type loginFile struct {
	Auths       map[string]loginEntry
	CredHelpers map[string]string
	CredsStore  string
}

type loginEntry struct {
	// Auth is USER:PASSWORD in base64.
	Auth string
	Login
}

// dockerHub is the registry of an image that names none, and dockerHubKey its key in docker's logins.
var (
	dockerHub    = strings.TrimPrefix(imagename.DefaultRegistry, "index.")
	dockerHubKey = "https://" + imagename.DefaultRegistry + "/v1/"
)

// keyScope is loginScope for a login's key, which may be a URL.
func keyScope(key string) string {
	if _, afterScheme, isURL := strings.Cut(key, "://"); isURL {
		key, _, _ = strings.Cut(afterScheme, "/")
	}
	return loginScope(key)
}

// loginScope gives a name its one spelling, HOST or HOST/PATH.
func loginScope(text string) string {
	host, rest, _ := strings.Cut(text, "/")
	// Not path.Join, with which ".." would lead to another host's login.
	return strings.TrimRight(Registry(host)+"/"+rest, "/")
}

// Registry returns one name for a registry's host. The default registry has three.
func Registry(host string) string {
	host = strings.ToLower(host)
	if host == "index."+dockerHub || host == "registry-1."+dockerHub {
		return dockerHub
	}
	return host
}

// repositoryOf drops an image's tag and digest, and adds the registry that is implied.
func repositoryOf(image string) string {
	image, _, _ = strings.Cut(image, "@")
	if i := strings.LastIndexByte(image, ':'); i > strings.LastIndexByte(image, '/') {
		image = image[:i]
	}
	if host, _, found := strings.Cut(image, "/"); !found || !strings.ContainsAny(host, ".:") && host != "localhost" {
		image = dockerHub + "/" + image
	}
	return loginScope(image)
}

// Find is FindIn for this process's own environment.
func Find(ctx context.Context, image string, warn func(error)) (Login, error) {
	login, _, err := FindIn(ctx, shellenv.Own(), image, warn)
	return login, err
}

// FindIn returns the first login for an image that podman or docker would find in
// a shell, or none, and the file or the variable that led to it. warn hears of a credential helper that is missing.
func FindIn(ctx context.Context, shell shellenv.Env, image string, warn func(error)) (Login, string, error) {
	for _, source := range sources(shell) {
		file, err := source.read()
		if err != nil {
			return Login{}, "", err
		}
		if login := file.lookUp(ctx, shell, repositoryOf(image), warn); login != (Login{}) {
			return login, source.name, nil
		}
	}
	return Login{}, "", nil
}

func (f loginFile) lookUp(ctx context.Context, shell shellenv.Env, repository string, warn func(error)) Login {
	host, _, _ := strings.Cut(repository, "/")
	if host == dockerHub && f.CredHelpers[host] == "" {
		host = dockerHubKey
	}
	if helper := cmp.Or(f.CredHelpers[host], f.CredsStore); helper != "" {
		login, err := askHelper(ctx, shell, helper, host)
		if err != nil {
			warn(err)
		}
		if login != (Login{}) {
			return login
		}
	}

	// podman keeps logins for parts of a registry; the most specific counts.
	keys := slices.Sorted(maps.Keys(f.Auths))
	for scope := repository; scope != ""; scope = parentScope(scope) {
		for _, key := range keys {
			if login := f.Auths[key].login(); keyScope(key) == scope && login != (Login{}) {
				return login
			}
		}
	}
	return Login{}
}

func parentScope(scope string) string { return scope[:max(strings.LastIndexByte(scope, '/'), 0)] }

func (e loginEntry) login() Login {
	if e.IdentityToken != "" || e.RegistryToken != "" {
		return Login{IdentityToken: e.IdentityToken, RegistryToken: e.RegistryToken}
	}
	if pair, err := base64.StdEncoding.DecodeString(e.Auth); err == nil && len(pair) > 0 {
		e.Username, e.Password, _ = strings.Cut(string(pair), ":")
	}
	if e.Username == "" {
		return Login{}
	}
	return e.Login
}
