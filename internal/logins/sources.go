package logins

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/internal/textfile"
)

// containersRunDir is where podman keeps logins when there is no XDG_RUNTIME_DIR, as under sudo or in CI.
var containersRunDir = "/run/containers"

// source is one place that may hold logins: a file, or the text of a variable.
type source struct {
	name string
	text string
	// shared is set for a place that may well be closed to this user.
	shared bool
}

// sources lists the places in the order in which they count.
func sources(shell shellenv.Env) (list []source) {
	below := func(dir, name string) string {
		if dir == "" {
			return ""
		}
		return filepath.Join(dir, name)
	}
	home := shell.Path("HOME")
	configDir := cmp.Or(shell.Path("XDG_CONFIG_HOME"), below(home, ".config"))
	dockerDir := cmp.Or(shell.Path("DOCKER_CONFIG"), below(home, ".docker"))

	list = append(list, source{name: shell.Path("REGISTRY_AUTH_FILE")})
	if text := shell.Get("DOCKER_AUTH_CONFIG"); text != "" {
		list = append(list, source{name: "DOCKER_AUTH_CONFIG", text: text})
	}
	return append(list,
		source{name: below(shell.Path("XDG_RUNTIME_DIR"), "containers/auth.json"), shared: true},
		source{name: fmt.Sprintf("%s/%d/auth.json", containersRunDir, os.Getuid()), shared: true},
		source{name: below(configDir, "containers/auth.json")},
		source{name: below(dockerDir, "config.json")},
	)
}

// read returns no logins for a file that is missing or empty.
func (s source) read() (file loginFile, err error) {
	text := []byte(s.text)
	if s.text == "" {
		text, err = textfile.Read(s.name)
	}

	isMissing := errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) ||
		errors.Is(err, textfile.ErrBrokenLink) // As for docker and podman.
	if isMissing || s.shared && errors.Is(err, fs.ErrPermission) {
		return file, nil
	}
	// The decoder's own message could quote a secret.
	if err == nil && len(bytes.TrimSpace(text)) > 0 && json.Unmarshal(text, &file) != nil {
		err = errors.New("it is not the JSON that docker and podman write")
	}
	if err != nil {
		return file, fmt.Errorf("cannot read the logins in %s: %w; mend or remove it", s.name, err)
	}
	return file, nil
}

// askHelper runs a credential helper as the user's shell would, since helpers have variables of their own.
func askHelper(ctx context.Context, shell shellenv.Env, helper, host string) (Login, error) {
	program := "docker-credential-" + filepath.Base(helper)
	command, err := shell.Command(ctx, program, "get")
	if err != nil {
		return Login{}, fmt.Errorf("%s keeps your registry logins, but is not on PATH", program)
	}
	command.Stdin = strings.NewReader(host)

	// A helper also fails when it has no login for the host.
	output, err := command.Output()
	var answer struct{ Username, Secret string }
	if err != nil || json.Unmarshal(output, &answer) != nil || answer.Username == "" {
		return Login{}, nil
	}
	if answer.Username == "<token>" {
		return Login{IdentityToken: answer.Secret}, nil
	}
	return Login{Username: answer.Username, Password: answer.Secret}, nil
}
