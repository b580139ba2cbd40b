package access

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

func policyOf(t *testing.T, cedar string, public ...Scope) *Policy {
	policy, err := LoadPolicy([]string{filepath.Join(rig.WriteTree(t, "team.cedar", cedar), "team.cedar")}, public)
	rig.Check(t, err)
	return policy
}

func TestAScopeThatCanMatchNothingIsRefused(t *testing.T) {
	for text, cause := range map[string]string{
		"writer=docker:team/*":         "the protocols are",
		"writer=com.example:app":       "the protocols are",
		"writer=oci:":                  "write a name",
		"writer=a/*,b/*":               "comma",
		"writer=team/":                 "PREFIX/*",
		"writer=team/v?":               "only wildcard",
		"writer=oci:team/app:v1":       "leave out the tag",
		"writer=dev@latest":            "leave out the tag",
		"writer=oci:Team/*":            "lower-case",
		"writer=npm:team/*":            "starts with @",
		"writer=maven:com.example:app": "GROUP/ARTIFACT",
		"writer=maven:com.example":     "GROUP/ARTIFACT",
		"owner":                        "not a role",
	} {
		if _, err := ParseGrant(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", text, err, cause)
		}
	}

	for text, want := range map[string]string{
		"Pusher=OCI:team/*":          "read and push to (but not delete from) every image repository that matches team/*",
		"reader=npm:@team/ui":        "read only the npm package named exactly @team/ui",
		"reader=maven:com.example.*": "read every Maven artifact that matches com.example.*",
		"admin":                      "read, push to and delete from every repository, and monitor the hub",
	} {
		if grant, err := ParseGrant(text); err != nil || grant.Describe() != want {
			t.Errorf("%s: got %q, %v", text, grant.Describe(), err)
		}
	}
}

func TestAStoredRoleWithABadScopeStillOpensAndSaysSo(t *testing.T) {
	if got := withRoles(t, "writer=docker:team/*").Roles[0].Describe(); !strings.Contains(got, "nothing") {
		t.Errorf("got %q", got)
	}
}

func TestATokensLimitsOnlyTakeAway(t *testing.T) {
	policy := policyOf(t, "", "library/*")

	for _, row := range []struct {
		role   string
		limits Limits
		repo   string
		want   string
	}{
		{"admin", Limits{ReadOnly: true}, "team/a", "read monitor"},
		{"admin", Limits{Scopes: []Scope{"team/*"}}, "team/a", "read write delete upload"},
		{"admin", Limits{Scopes: []Scope{"oci:team/*"}}, "other/a", ""},
		{"admin", Limits{Scopes: []Scope{"oci:team/*"}}, "library/a", "read"},
		{"reader", Limits{Scopes: []Scope{"*"}}, "team/a", "read"},
		{"reader=other/*", Limits{Scopes: []Scope{"team/*"}}, "team/a", ""},
	} {
		account := withRoles(t, row.role)
		account.Via.Limits = row.limits

		var allowed []string
		for _, action := range actions {
			repo := storage.Repo{Protocol: storage.Images, Name: row.repo}
			if action == Upload || action == Monitor {
				repo = storage.Repo{}
			}
			if policy.Allows(account, action, repo) {
				allowed = append(allowed, string(action))
			}
		}
		if got := strings.Join(allowed, " "); got != row.want {
			t.Errorf("%+v may %q", row, got)
		}
	}
}

func TestAPermitWithAnExceptionIsNotForAllRepositories(t *testing.T) {
	except := policyOf(t, `permit (principal, action, resource) unless { resource.name like "secret/*" };`)
	if except.AllowsAll(withRoles(t), Read, storage.Environments) {
		t.Error("the exception was overlooked")
	}

	whole := policyOf(t, `permit (principal, action, resource) when { resource.protocol == "karapace" };`)
	if !whole.AllowsAll(withRoles(t), Read, storage.Environments) {
		t.Error("a permit for a whole protocol does not count")
	}
}

func TestAPolicyThatNamesNoRealActionRoleOrProtocolIsDoubted(t *testing.T) {
	policy := policyOf(t, `forbid (principal in Role::"writers", action == Action::"push", resource)
		when { resource.protocol == "docker" };
		forbid (principal in Role::"pusher", action == Action::"write", resource) when { resource.protocol == "oci" };`)

	if got := fmt.Sprint(policy.Doubts); len(policy.Doubts) != 3 || !strings.Contains(got, `line 1 names Action::"push"`) {
		t.Errorf("got %s", got)
	}
}

func TestFilterAgreesWithAllows(t *testing.T) {
	policies := []*Policy{
		policyOf(t, "", "npm:b*"),
		policyOf(t, `forbid (principal, action, resource) when { resource.protocol == "npm" };`),
		policyOf(t, `forbid (principal, action, resource) when { resource.name like "*b" };`),
		policyOf(t, `permit (principal, action, resource == Repository::"oci:ab");`),
	}
	scopes := rapid.SliceOfN(rapid.SampledFrom([]Scope{"*", "a*", "oci:*b", "npm:*", "ab"}), 0, 3)

	rapid.Check(t, func(t *rapid.T) {
		policy := rapid.SampledFrom(policies).Draw(t, "policy")
		account := Account{Name: "ci", Via: Via{Limits: Limits{Scopes: scopes.Draw(t, "limits")}}}
		for _, scope := range scopes.Draw(t, "roles") {
			account.Roles = append(account.Roles, Grant{Reader, scope})
		}

		readable := policy.Filter(account, Read)
		for _, protocol := range []storage.Protocol{"oci", "npm"} {
			for _, name := range []string{"a", "aa", "ab", "b", "ba", "bb", "c"} {
				if repo := (storage.Repo{Protocol: protocol, Name: name}); readable(repo) != policy.Allows(account, Read, repo) {
					t.Fatalf("they differ on %s", repo)
				}
			}
		}
	})
}

func FuzzScope(f *testing.F) {
	for _, text := range []string{"*", "OCI:team/*", ":", "npm:@a/b", "@"} {
		f.Add(text)
	}

	f.Fuzz(func(t *testing.T, text string) {
		scope, err := ParseScope(text)
		if err != nil {
			return
		}
		if again, err := ParseScope(string(scope)); again != scope || strings.HasPrefix(scope.Describe(), "nothing") {
			t.Errorf("%q gives %q, and then %q, %v", text, scope, again, err)
		}
	})
}
