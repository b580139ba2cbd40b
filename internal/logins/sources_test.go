package logins

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/shellenv"
)

func TestEachPlaceIsSearchedInTheGivenShell(t *testing.T) {
	const logins = `{"auths": {"registry.example.org": {"auth": "Y2k6c2VjcmV0"}}}`
	for file, variable := range map[string]string{
		"auth.json":                                  "REGISTRY_AUTH_FILE=auth.json",
		"runtime/containers/auth.json":               "XDG_RUNTIME_DIR=runtime",
		"config/containers/auth.json":                "XDG_CONFIG_HOME=config",
		"docker/config.json":                         "DOCKER_CONFIG=docker",
		"me/.docker/config.json":                     "HOME=me",
		"me/.config/containers/auth.json":            "HOME=me",
		"unused":                                     "DOCKER_AUTH_CONFIG=" + logins,
		fmt.Sprintf("run/%d/auth.json", os.Getuid()): "",
	} {
		dir := t.TempDir()
		containersRunDir = filepath.Join(dir, "run")
		path := filepath.Join(dir, file)
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(logins), 0o600); err != nil {
			t.Fatal(err)
		}

		login, _, err := FindIn(t.Context(), shellenv.New([]string{variable}, dir), "registry.example.org/team/app", nil)
		if err != nil || login != (Login{Username: "ci", Password: "secret"}) {
			t.Errorf("%s with %s gives %+v, %v", file, variable, login, err)
		}
	}
}
