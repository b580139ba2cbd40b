package doctor

import (
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestRemedyNamesTheSettingInTheWay(t *testing.T) {
	for setting, want := range map[string]string{
		"user.max_user_namespaces=0":                     "sysctl user.max_user_namespaces=",
		"kernel.unprivileged_userns_clone=0":             "sysctl kernel.unprivileged_userns_clone=1",
		"kernel.apparmor_restrict_unprivileged_userns=1": "AppArmor",
		"kernel.apparmor_restrict_unprivileged_userns=0": "fuse-overlayfs",
	} {
		name, value, _ := strings.Cut(setting, "=")
		remedy := sandboxRemedy(func(asked string) string { return map[string]string{name: value}[asked] })
		if !strings.Contains(remedy, want) {
			t.Errorf("with %s the remedy is %q", setting, remedy)
		}
	}
}

func TestRemedyNamesTheProfileOfThisInstallation(t *testing.T) {
	template, err := os.ReadFile("../../../../packaging/apparmor.profile")
	rig.Check(t, err)
	prefix := t.TempDir()
	const profile = "share/apparmor/extra-profiles/karapace"
	rig.WriteFiles(t, prefix, map[string]string{profile: strings.ReplaceAll(string(template), "@BINDIR@", prefix+"/bin")})

	if remedy := appArmorRemedy(prefix + "/bin"); !strings.Contains(remedy, prefix+"/"+profile) {
		t.Errorf("the remedy is %q", remedy)
	}
	if remedy := appArmorRemedy(prefix + "/copied"); !strings.Contains(remedy, "make install-user") {
		t.Errorf("for programs that the profile does not cover, the remedy is %q", remedy)
	}
}
