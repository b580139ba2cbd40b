package access

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

func withRoles(t *testing.T, roles ...string) Account {
	account := Account{Name: "ci", Roles: make([]Grant, len(roles))}
	for i, role := range roles {
		rig.Check(t, account.Roles[i].UnmarshalText([]byte(role)))
	}
	return account
}

func TestRolesAndScopes(t *testing.T) {
	policy, err := LoadPolicy(nil, []Scope{"oci:library/*"})
	rig.Check(t, err)
	for _, row := range []struct{ roles, repo, want string }{
		{"", "oci:team/app", ""},
		{"", "oci:library/debian", "read"},
		{"", "karapace:library/debian", ""},
		{"Reader", "oci:team/app", "read"},
		{"writer", "npm:left-pad", "read write delete upload"},
		{"writer=team/*", "oci:team/a/b", "read write delete upload"},
		{"writer=team/*", "oci:teams/a", "upload"},
		{"reader writer=npm:team/*", "oci:team/a", "read"},
		{"writer=karapace:team/*", "oci:team/a", "upload"},
		{"pusher", "oci:team/a", "read write upload"},
		{"admin", "oci:team/a", "read write delete upload monitor"},
		{"administrator=team/*", "oci:team/a", "read write delete upload"},
	} {
		protocol, name, _ := strings.Cut(row.repo, ":")
		var allowed []string
		for _, action := range []Action{Read, Write, Delete, Upload, Monitor} {
			repo := storage.Repo{Protocol: storage.Protocol(protocol), Name: name}
			if action == Upload || action == Monitor {
				repo = storage.Repo{}
			}
			if policy.Allows(withRoles(t, strings.Fields(row.roles)...), action, repo) {
				allowed = append(allowed, string(action))
			}
		}
		if got := strings.Join(allowed, " "); got != row.want {
			t.Errorf("%q in %s may %q, want %q", row.roles, row.repo, got, row.want)
		}
	}
}

func TestAForbidThatFailsDenies(t *testing.T) {
	file := filepath.Join(t.TempDir(), "typo.cedar")
	rig.Check(t, os.WriteFile(file, []byte(`forbid (principal, action, resource) when { resource.nmae like "secret/*" };`), 0o600))
	policy, err := LoadPolicy([]string{file}, nil)
	rig.Check(t, err)
	if policy.Allows(withRoles(t, "reader"), Read, storage.Repo{Protocol: "oci", Name: "secret/keys"}) {
		t.Error("a misspelt attribute opened the repository")
	}
}

func TestTheDecoyCostsAsMuchAsAPassword(t *testing.T) {
	if cost, err := bcrypt.Cost([]byte(decoyHash)); cost != bcrypt.DefaultCost {
		t.Errorf("cost %d, %v", cost, err)
	}
}

func FuzzGrantRoundTrip(f *testing.F) {
	for _, text := range []string{"admin", "writer=npm:@a/*", "reader=", "reader=a=b"} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		var first, second Grant
		if first.UnmarshalText(text) == nil && (second.UnmarshalText([]byte(first.String())) != nil || first != second) {
			t.Errorf("%q gives %v and then %v", text, first, second)
		}
	})
}
