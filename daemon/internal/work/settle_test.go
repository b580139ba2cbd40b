package work_test

import (
	"bytes"
	"log"
	"os"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/daemon/internal/assembly/daemontest"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// onLog runs a function inside each call that logs a text.
type onLog struct {
	text string
	run  func()
}

func (o onLog) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte(o.text)) {
		o.run()
	}
	return len(line), nil
}

// The survey of the changes takes as long as they are many. Here it cannot write its ledger, and is
// held in the warning about that until List has answered, so no number of files and no clock is needed.
func TestListAnswersWhileTheEndOfASessionSurveysItsChanges(t *testing.T) {
	m := daemontest.New(t)
	id := m.Import("dev", "base", "v1").String()
	m.Must(m.Workspace.Unpack(daemontest.User, "dev", dbusapi.JobOptions{}))
	session, env, err := m.Catalog.Pin("dev")
	rig.Check(t, err)
	defer session.Close()
	lease, err := session.Lease(env)
	rig.Check(t, err)
	m.Write("dev", "work", "mine")
	rig.Check(t, os.Mkdir(lease.Dir+"/deletions", 0o700))
	rig.Check(t, lease.Lock.Close())

	var answers atomic.Int32
	defer log.SetOutput(log.Writer())
	log.SetOutput(onLog{"could not record the deletions", func() {
		go func() {
			if list, err := m.Names.List(); err == nil && len(list) == 1 {
				answers.Add(1)
			}
		}()
		rig.Eventually(t, "an answer from List", func() bool { return answers.Load() > 0 })
	}})
	rig.Check(t, m.Sessions.Settle(id))
	rig.Equal(t, answers.Load(), 1)
}
