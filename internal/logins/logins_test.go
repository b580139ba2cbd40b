package logins

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/shellenv"
)

// A login goes only to the host that it is kept for, however the image's name is written.
func FuzzALoginStaysWithItsHost(f *testing.F) {
	const host = "registry.example.org"
	for _, seed := range []string{
		host + "/team/app:v1", "Registry.Example.org/app@sha256:00", host + ".other.example/app",
		"other.example/../" + host + "/app", "other.example/://" + host + "/app", "team/app",
	} {
		f.Add(seed)
	}
	entry := loginEntry{Login: Login{Username: "ci", Password: "secret"}}
	file := loginFile{Auths: map[string]loginEntry{"https://" + host + "/v1/": entry}}
	f.Fuzz(func(t *testing.T, image string) {
		found := file.lookUp(t.Context(), shellenv.Own(), repositoryOf(image), func(err error) { t.Error(err) }) != Login{}
		named := strings.ToLower(image)
		if found && !strings.HasPrefix(named, host+"/") || !found && strings.HasPrefix(named, host+"/team/app:v") {
			t.Fatalf("%q: found is %v", image, found)
		}
	})
}
