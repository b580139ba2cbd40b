package packages

import (
	"cmp"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

var (
	ascendingDebian = strings.Fields(`0.9 1.0~rc1 1.0~rc2-1 1.0 1.0-1~deb12u1 1.0-1 1.0-1+deb12u2 1.0-1+deb12u10 1.0-2
		1.0a 1.0+dfsg-1 1.0-beta-1 1.0.1 1.0.a 1.02 1.10 99999999999999999999999 1:0.1 2:0.1 10:0.1`)
	ascendingRPM = strings.Fields(`0.9-1 1.0~rc1-1 1.0-1.fc9 1.0-1.fc41 1.0-1.1.fc41 1.0-2 1.0^git1-1 1.0.a-1 1.0rc1-1
		1.0_1-1 1.0.2-1 1.10-1 99999999999999999999999-1 1:0.1-1 10:0.1-1`)
	ascendingPacman = strings.Fields(`0.9-1 1.0a-1 1.0rc1-1 1.0-1 1.0-1.1 1.0-2 1.0-10 1.0.a-1 1.0~rc1-1 1.0.1-1
		1.0+2-1 1.0..1-1 1.10-1 1:0.1-1 10:0.1-1`)
)

func TestEachManagerHasItsOwnOrderOfVersions(t *testing.T) {
	for _, c := range []struct {
		dialect   dialect
		ascending []string
	}{{apt(), ascendingDebian}, {dnf5(), ascendingRPM}, {zypper(), ascendingRPM}, {pacman(), ascendingPacman}} {
		for i, a := range c.ascending {
			for j, b := range c.ascending {
				if got := c.dialect.compareVersions(a, b); got != cmp.Compare(i, j) {
					t.Errorf("%s: %s against %s gives %d", c.dialect.name, a, b, got)
				}
			}
		}
		rig.Equal(t, c.dialect.compareVersions("0:1.01-1", "1.1-1"), 0)
	}
}

func TestDpkgAndRpmOrderThoseVersionsAlike(t *testing.T) {
	dpkg, rpm := rig.Require(t, "dpkg"), rig.Require(t, "rpm")

	for i, later := range ascendingDebian[1:] {
		rig.Run(t, exec.Command(dpkg, "--compare-versions", ascendingDebian[i], "lt", later)).Expect(0)
	}
	for i, later := range ascendingRPM[1:] {
		question := "%{lua:print(rpm.ver('" + ascendingRPM[i] + "') < rpm.ver('" + later + "'))}"
		rig.Run(t, exec.Command(rpm, "--eval", question)).Expect(0, "true")
	}
}

func FuzzCompareVersions(f *testing.F) {
	f.Add("1:2.0~a-1", "2.0\x00-")
	f.Fuzz(func(t *testing.T, a, b string) {
		for _, compare := range []func(a, b string) int{compareDebian, compareRPM, comparePacman} {
			if compare(a, b) != -compare(b, a) || compare(a, a) != 0 {
				t.Errorf("%q and %q have no consistent order", a, b)
			}
		}
	})
}
