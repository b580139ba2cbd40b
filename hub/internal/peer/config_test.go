package peer_test

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/textfile"
)

const onePeer = `hostname = "Here.example"
[[peers]]
hostname = "There.example"
password_file = "password"
`

// networkOf checks a [peering] section. Nothing is connected to.
func networkOf(t *testing.T, section string) (*peer.Network, error) {
	dir := rig.WriteFiles(t, t.TempDir(), map[string]string{"peering.toml": section, "password": "\ufeffsecret\r\n"})
	var c peer.Config
	rig.Check(t, textfile.ReadTOML(dir+"/peering.toml", &c))

	resolve := func(path string) string {
		if path == "" {
			return ""
		}
		return filepath.Join(dir, path)
	}
	network, err := peer.NewNetwork(c, resolve, time.Minute)
	if err == nil {
		t.Cleanup(network.Flights.Close)
	}
	return network, err
}

func replica(account, primary string) string {
	return "[[replicas]]\naccount = '" + account + "'\nprimary = '" + primary + "'\n"
}

func TestAReplicaFindsItsPrimaryInAnyLetterCase(t *testing.T) {
	network, err := networkOf(t, onePeer+replica("team", "THERE.example"))
	rig.Check(t, err)

	rig.Equal(t, len(network.List), 1)
	rig.Equal(t, network.List[0].Host, "there.example")
	rig.Equal(t, network.List[0].URL, "https://there.example")
	rig.Equal(t, network.List[0].Password, "secret")
}

func TestASectionThatCannotWorkSaysWhy(t *testing.T) {
	known := replica("team", "there.example")

	for section, want := range map[string]string{
		onePeer + replica("team", "other.example"):                  "add it under [[peering.peers]]",
		onePeer + known + known:                                     "repeated",
		onePeer + replica("team/dev", "there.example"):              "before the first slash",
		"[[peers]]\nhostname = 'there.example'\npassword = 'x'":     "its own hostname",
		"[[mirrors]]\naccount = '*'\nurl = 'registry.example'":      "not valid",
		"delegated_pull_hosts = ['https://registry.example/below']": "without a path",
	} {
		if _, err := networkOf(t, section); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v", section, err)
		}
	}
}
