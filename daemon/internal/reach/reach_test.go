package reach_test

import (
	"math"
	"net/http/httptest"
	"net/url"
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestARemoteThatHasGoneDoesNotPassForANewOne(t *testing.T) {
	disk := rig.TempDir(t) + "/disk"
	rig.Check(t, os.Mkdir(disk, 0o700))
	server := httptest.NewServer(rig.PlainServer(disk))
	defer server.Close()

	for _, remote := range []string{disk + "/remote", server.URL} {
		m := daemontest.New(t)
		m.Remote.Remote = remote
		m.Publish("dev", "base", "v1")
		rig.RemoveAll(disk)
		rig.Check(t, os.Mkdir(disk, 0o700))

		_, err := m.Transfers.Dialer.Open(t.Context(), m.Remote)
		daemontest.Refused(t, err, dbusapi.NotFound, "remote init")

		client, err := m.Colleague().Transfers.Dialer.Open(t.Context(), m.Remote)
		rig.Check(t, err)
		client.Close()
	}
}

func TestOnlyAWebAddressIsDownloaded(t *testing.T) {
	file := &url.URL{Scheme: "file", Path: rig.WriteTree(t, "base.tar", "") + "/base.tar"}
	_, _, err := daemontest.New(t).Transfers.Dialer.OpenURL(t.Context(), file, dbusapi.RemoteOptions{})
	daemontest.Refused(t, err, dbusapi.InvalidArgument, "only an http")
}

func TestHugeLimitsDoNotWrapAround(t *testing.T) {
	limits := reach.Limits(dbusapi.RemoteOptions{LimitRate: math.MaxUint64, StallTimeout: math.MaxUint64})
	rig.Equal(t, limits.BytesPerSecond > 0 && limits.StallTimeout > 0, true)
}
