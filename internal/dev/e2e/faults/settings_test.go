package faults_test

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// This file is about the small files beside environments: remotes, trusted keys and launchers.

// makeKey leaves an SSH key as "lead" and "lead.pub" in a machine's home.
func makeKey(t *testing.T, m *rig.Machine) {
	m.Shell(rig.Require(t, "ssh-keygen") + " -q -t ed25519 -N '' -C lead -f lead")
}

func TestAFullDiskLeavesSettingsAndLaunchersAsTheyWere(t *testing.T) {
	t.Parallel()
	m, disk := rig.NewBareMachine(t), smallDisk(t)
	m.Store = disk.Path + "/data/karapace"
	m.Env = append(m.Env, "XDG_CONFIG_HOME="+disk.Path+"/config", "XDG_DATA_HOME="+disk.Path+"/data")
	m.StartBus()
	m.StartDaemon()

	makeKey(t, m)
	m.Ctl("import", rig.WriteFiles(t, rig.TempDir(t), map[string]string{"file": "text"}), "dev")
	m.Ctl("remote", "add", "first", m.Path("first"))
	state := func() string {
		return m.Ctl("launcher", "list") + m.Shell("cd "+disk.Path+"; cat config/karapace/*.toml; find config data/app* -type f || true")
	}

	for _, args := range [][]string{
		{"remote", "add", "team", m.Path("usb")},
		{"remote", "trust", "team", "lead.pub"},
		{"remote", "untrust", "team", "lead.pub"},
		{"launcher", "add", "dev"},
	} {
		before := state()
		next := func(pages int) int { return pages + 1 }
		tryUntilItFits(t, m, disk, args, next, func(int) { rig.Equal(t, state(), before) })
	}

	// With only the store's disk full, taking a launcher's file away makes no room for its record.
	m.Ctl("launcher", "remove", "dev")
	addAtHome := func() rig.Result {
		return rig.Run(t, m.Command("env", "XDG_DATA_HOME="+m.Path("data"),
			"karapacectl", "launcher", "add", "dev", "--store", m.Store))
	}
	addAtHome().Expect(0)
	before := m.Shell("cat data/applications/*")

	disk.Leave(0)
	addAtHome().Expect(1, "make room")
	rig.Equal(t, m.Shell("cat data/applications/*"), before)
}

func TestDamagedSettingsAreNamedAndNeverTurnTrustOff(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	makeKey(t, m)
	m.Ctl("import", tree(t, 0, 0), "dev")
	m.Ctl("remote", "add", "team", m.Path("usb"))
	m.Ctl("remote", "trust", "team", "lead.pub")
	m.Ctl("push", "dev", "--sign", "lead")
	m.Ctl("launcher", "add", "dev")

	pull := []string{"pull", "dev", "--remote", m.Path("usb")}
	for pattern, command := range map[string][]string{
		m.Path(".config/karapace/remotes.toml"): pull,
		m.Store + "/remotes/*.signed":           pull,
		m.Store + "/launchers.json":             {"launcher", "list"},
	} {
		paths, err := filepath.Glob(pattern)
		rig.Check(t, err)
		rig.Equal(t, len(paths), 1)
		sound, err := os.ReadFile(paths[0])
		rig.Check(t, err)

		// Zeros are what a failing disk or a careless copy leaves.
		rig.Check(t, os.WriteFile(paths[0], make([]byte, len(sound)), 0o600))
		result := m.Try(command...)
		if result.Status == 0 {
			t.Fatalf("%v did not notice the damage to %s", command, paths[0])
		}
		result.Expect(result.Status, filepath.Base(paths[0]))
		m.Ctl("gc")

		rig.Check(t, os.WriteFile(paths[0], sound, 0o600))
		m.Ctl(command...)
	}
}
