package update_test

import (
	"os"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func TestATimerDeclinesWhatWasRolledBackAndTakesWhatIsNewer(t *testing.T) {
	lead := daemontest.New(t)
	m := lead.Colleague()
	update := func(timer bool) dbusapi.UpdateStatus {
		opts := dbusapi.UpdateOptions{JobOptions: dbusapi.JobOptions{Background: timer}}
		result := m.Must(m.Updater.Update(daemontest.User, nil, opts))
		return daemontest.As[dbusapi.UpdateResult](t, result).Environments[0].Status
	}
	rollBack := func() {
		m.Must(m.Updater.Rollback(daemontest.User, "dev", "1", dbusapi.RollbackOptions{}, nil))
	}

	v1 := lead.Publish("dev", "base", "v1")
	m.Pull("dev")
	lead.Publish("dev", "base", "v2")
	rig.Equal(t, update(true), dbusapi.Updated)

	rollBack()
	rig.Equal(t, update(true), dbusapi.UpdateDeclined)
	rig.Equal(t, m.Env("dev").ID, v1)
	rig.Equal(t, update(false), dbusapi.Updated)

	rollBack()
	v3 := lead.Publish("dev", "base", "v3")
	rig.Equal(t, update(true), dbusapi.Updated)
	rig.Equal(t, m.Env("dev").ID, v3)
}
