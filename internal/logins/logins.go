// Package logins finds the registry logins that docker and podman keep for this
// user. It only reads them, and none of its errors quotes a secret.
package logins

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	imagename "github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/internal/textfile"
)

// Login is a user name and a password. The zero value is no login.
type Login struct{ Username, Password string }

// loginFile is docker's config.json or podman's auth.json.
type loginFile struct {
	Auths       map[string]loginEntry
	CredHelpers map[string]string
	CredsStore  string
}

type loginEntry struct{ Auth, Username, Password, IdentityToken string }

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
	if host = strings.ToLower(host); host == "index."+dockerHub || host == "registry-1."+dockerHub {
		host = dockerHub
	}
	// Not path.Join, with which ".." would lead to another host's login.
	return strings.TrimRight(host+"/"+rest, "/")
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

func loginFiles() []string {
	home, _ := os.UserHomeDir()
	config, _ := os.UserConfigDir()
	files := []string{os.Getenv("REGISTRY_AUTH_FILE")}
	for _, dir := range []string{os.Getenv("XDG_RUNTIME_DIR"), config} {
		if dir != "" {
			files = append(files, filepath.Join(dir, "containers/auth.json"))
		}
	}
	return append(files, filepath.Join(cmp.Or(os.Getenv("DOCKER_CONFIG"), home+"/.docker"), "config.json"))
}

// Find returns the first login for an image that podman or docker has, or none. warn
// hears of a credential helper that is missing.
func Find(ctx context.Context, image string, warn func(error)) (Login, error) {
	for _, name := range loginFiles() {
		text, err := textfile.Read(name)
		if errors.Is(err, fs.ErrNotExist) || err == nil && len(bytes.TrimSpace(text)) == 0 {
			continue
		}
		var file loginFile
		// The decoder's own message could quote a secret.
		if err == nil && json.Unmarshal(text, &file) != nil {
			err = errors.New("it is not the JSON that docker and podman write")
		}
		if err != nil {
			return Login{}, fmt.Errorf("cannot read the logins in %s: %w; mend or remove that file", name, err)
		}
		if login := file.lookUp(ctx, repositoryOf(image), warn); login != (Login{}) {
			return login, nil
		}
	}
	return Login{}, nil
}

// lookUp leaves identity tokens, which must be exchanged first, to the registry library's own look-up.
func (f loginFile) lookUp(ctx context.Context, repository string, warn func(error)) Login {
	host, _, _ := strings.Cut(repository, "/")
	if host == dockerHub && f.CredHelpers[host] == "" {
		host = dockerHubKey
	}
	if helper := cmp.Or(f.CredHelpers[host], f.CredsStore); helper != "" {
		if login, err := askHelper(ctx, helper, host); err != nil {
			warn(err)
		} else if login.Username != "" {
			return login
		}
	}
	// podman keeps logins for parts of a registry; the most specific counts.
	for scope := repository; scope != ""; scope = scope[:max(strings.LastIndexByte(scope, '/'), 0)] {
		for key, entry := range f.Auths {
			if pair, err := base64.StdEncoding.DecodeString(entry.Auth); err == nil && len(pair) > 0 {
				entry.Username, entry.Password, _ = strings.Cut(string(pair), ":")
			}
			if keyScope(key) == scope && entry.Username != "" && entry.IdentityToken == "" {
				return Login{Username: entry.Username, Password: entry.Password}
			}
		}
	}
	return Login{}
}

func askHelper(ctx context.Context, helper, host string) (Login, error) {
	command := exec.CommandContext(ctx, "docker-credential-"+filepath.Base(helper), "get")
	command.Stdin = strings.NewReader(host)
	out, err := command.Output()
	if errors.Is(err, exec.ErrNotFound) {
		return Login{}, fmt.Errorf("%s keeps your registry logins, but is not on PATH", command.Args[0])
	}
	var answer struct{ Username, Secret string }
	// A helper also fails when it has no login for the host.
	if err != nil || json.Unmarshal(out, &answer) != nil || answer.Username == "<token>" {
		return Login{}, nil
	}
	return Login{Username: answer.Username, Password: answer.Secret}, nil
}
