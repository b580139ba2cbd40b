package address

import (
	"net/url"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

// expectPlaces checks that the spellings in a row are one place, and that no two rows are.
func expectPlaces(t *testing.T, rows [][]string) {
	t.Helper()
	for i, row := range rows {
		for j, other := range rows {
			for _, spelling := range row {
				if same, err := Compare(spelling, other[0]); same != (i == j) || err != nil {
					t.Errorf("%s and %s: %v, %v", spelling, other[0], same, err)
				}
				if same := Place(spelling) == Place(other[0]); same != (i == j) {
					t.Errorf("%s is filed as %s, and %s as %s", spelling, Place(spelling), other[0], Place(other[0]))
				}
			}
		}
	}
}

func TestTheSpellingsOfAServer(t *testing.T) {
	expectPlaces(t, [][]string{
		{
			"https://hub.example.org/team", "HTTPS://HUB.Example.org/team/", "https://hub.example.org:443/team",
			"https://hub.example.org:0443/team", "https://hub.example.org:/team", "https://hub.example.org./team",
			"https://hub.example.org/./team/.", "https://hub.example.org/x/../team", "https://hub.example.org/../team",
			"https://hub.example.org/%74eam", "https://hub.example.org/x/%2e%2E/team", "https://hub.example.org//team//",
			"https://hub.example.org/team%2F", "http://hub.example.org:80/team", "https://me:pw@hub.example.org/team?",
			"https://ｈｕｂ.example。org/team",
		},
		{"https://hub.example.org", "https://hub.example.org/team/.."},
		{"https://hub.example.org/Team"},
		{"https://hub.example.org:8443/team", "http://hub.example.org:08443/team"},
		{"oci://hub.example.org/team", "oci://hub.example.org:443/team/", "oci+http://hub.example.org/team"},
		{"https://bücher.example", "https://BÜCHER.example", "https://xn--bcher-kva.example", "https://b%C3%BCcher.example"},
		{"http://[2001:db8::1]:81", "http://[2001:0DB8:0:0:0:0:0:1]:81"},
		{"http://192.0.2.1", "http://[::ffff:192.0.2.1]", "http://192.0.513", "http://0xc0000201", "http://0300.0.2.1."},
		{"http://localhost:8321", "http://127.0.0.1:8321", "http://[::1]:8321", "http://127.1:8321"},
		{"team"},
	})
}

func TestTheSpellingsOfAFolder(t *testing.T) {
	dir := rig.TempDir(t)
	rig.Check(t, os.MkdirAll(dir+"/disk/my envs", 0o755))
	for link, target := range map[string]string{"link": "disk", "usb": dir + "/absent", "chain": "usb/envs", "loop": "loop/loop"} {
		rig.Check(t, os.Symlink(target, dir+"/"+link))
	}

	expectPlaces(t, [][]string{
		{
			dir + "/disk/my envs", dir + "//disk/./my envs/", dir + "/link/my envs", dir + "/x/../disk/my envs",
			"file://" + dir + "/disk/my%20envs", "file://localhost" + dir + "/link/my%20envs/", "FILE:" + dir + "/disk/my envs",
		},
		{dir + "/disk/new", dir + "/link/new"},
		{dir + "/absent/envs", dir + "/usb/envs", dir + "/chain"},
		{dir + "/loop"},
		{dir + "/disk"},
	})
}

func TestAFolderThatIsClosedMayBeAny(t *testing.T) {
	dir := rig.TempDir(t)
	rig.Check(t, os.Mkdir(dir+"/closed", 0))

	if _, err := Compare(dir+"/closed/link", dir); err == nil {
		t.Error("Compare claims to know")
	}
}

func TestNormalChangesNothingThatCouldLeadElsewhere(t *testing.T) {
	for given, want := range map[string]string{
		"HTTPS://me:pw@Hub.Example.org:443/a/./b/../%7ec/": "https://hub.example.org/a/~c",
		"http://hub.:443/a//b%2fc%20d":                     "http://hub.:443/a//b%2Fc%20d",
		"http://[FE80:0::1%25Eth0]:080":                    "http://[fe80::1%25Eth0]",
		"oci://my_host:443/team":                           "oci://my_host:443/team",
	} {
		u, err := url.Parse(given)
		rig.Check(t, err)
		rig.Equal(t, Normal(u), want)
	}
}
