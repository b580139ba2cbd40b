package packages

import (
	"cmp"
	"os/exec"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

var ascendingVersions = []string{
	"0.9", "1.0~rc1", "1.0~rc2-1", "1.0", "1.0-1~deb12u1", "1.0-1", "1.0-1+deb12u2", "1.0-1+deb12u10", "1.0-1.fc41", "1.0-2",
	"1.0a", "1.0+dfsg-1", "1.0-beta-1", "1.0.1", "1.02", "1.10", "99999999999999999999999", "1:0.1", "2:0.1", "10:0.1",
}

func TestVersionsAreOrdered(t *testing.T) {
	for i, a := range ascendingVersions {
		for j, b := range ascendingVersions {
			if got := CompareVersions(a, b); got != cmp.Compare(i, j) {
				t.Errorf("%s against %s gives %d", a, b, got)
			}
		}
	}
	rig.Equal(t, CompareVersions("0:1.01-0", "1.1"), 0)
}

func TestDpkgOrdersThoseVersionsAlike(t *testing.T) {
	dpkg := rig.Require(t, "dpkg")
	for i, later := range ascendingVersions[1:] {
		rig.Run(t, exec.Command(dpkg, "--compare-versions", ascendingVersions[i], "lt", later)).Expect(0)
	}
}

func FuzzCompareVersions(f *testing.F) {
	f.Add("1:2.0~a-1", "2.0\x00-")
	f.Fuzz(func(t *testing.T, a, b string) {
		if CompareVersions(a, b) != -CompareVersions(b, a) || CompareVersions(a, a) != 0 {
			t.Errorf("%q and %q have no consistent order", a, b)
		}
	})
}
