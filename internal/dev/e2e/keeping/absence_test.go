package keeping_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func machineWithDev(t *testing.T) *rig.Machine {
	m := rig.NewMachine(t)
	m.Ctl("import", rig.WriteFiles(t, m.Path("tree"), map[string]string{"file": "content"}), "dev")
	return m
}

func TestAWebServerWhoseDirectoryHasGoneIsNoEmptyRemote(t *testing.T) {
	t.Parallel()
	m := machineWithDev(t)
	m.Ctl("push", "dev", "--remote", m.Path("served"))
	server := httptest.NewServer(http.FileServer(http.Dir(m.Path("served"))))
	t.Cleanup(server.Close)
	m.Try("remote", "tags", server.URL).Expect(0, "dev@latest")

	m.Shell("mv served unmounted; mkdir served")
	m.Try("remote", "tags", server.URL).Expect(1, "is gone")
}

func TestAPlainServerThatHasLostItsDataIsNoNewRemote(t *testing.T) {
	t.Parallel()
	m := machineWithDev(t)
	server := httptest.NewServer(rig.PlainServer(m.Path("data")))
	t.Cleanup(server.Close)
	m.Ctl("push", "dev", "--remote", server.URL)
	m.Ctl("resolve", "dev", "--remote", server.URL)

	m.Shell("mv data unmounted; mkdir data")
	m.Try("push", "dev", "--remote", server.URL).Expect(1, "is gone", "remote init")
	m.Ctl("remote", "init", server.URL)
	m.Ctl("push", "dev", "--remote", server.URL)
}

func TestAPushDoesNotReplaceALostListOfTags(t *testing.T) {
	t.Parallel()
	m := machineWithDev(t)
	m.Ctl("push", "dev", "--remote", "./usb")

	m.Shell("rm usb/registry.json")
	m.Try("push", "dev", "--tag", "dev@2", "--remote", "./usb").Expect(3, "registry.json is missing")
}

func TestRemotesBehindABrokenLinkAreNotStartedAfresh(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	m.Ctl("remote", "add", "usb", "./usb")
	m.Shell("mkdir dotfiles; mv .config/karapace/remotes.toml dotfiles; ln -s ~/dotfiles/remotes.toml .config/karapace")

	m.Shell("mv dotfiles unmounted")
	m.Try("remote", "add", "other", "./other").Expect(2, "is a link to", "mount that disk")
	m.Shell("mv unmounted dotfiles")
	m.Try("remote", "list").Expect(0, "usb")
}

func TestASaveThatKeepsNothingIsNoCopy(t *testing.T) {
	t.Parallel()
	d := rig.NewDesk(t)
	d.Sh("dev", "echo work > /work")
	d.Ctl("commit", "dev", "--as", "dev")

	d.Shell("karapacectl save dev - >/dev/null")
	d.Try("rm", "dev").Expect(1, "never pushed or saved")
}
