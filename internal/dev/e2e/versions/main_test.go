// Package versions_test covers a name's history and its updates, as users who are not root.
package versions_test

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}, Released: true}))
}

// team is a lead, who publishes the folder "tree" as dev, and the remote that it goes to.
type team struct {
	t      *testing.T
	lead   *rig.Machine
	remote string
}

// newTeam publishes a first version: a tree of busybox, after a script has run in its folder.
func newTeam(t *testing.T, script string) team {
	t.Helper()
	return newTeamOn(t, rig.TempDir(t), script)
}

func newTeamOn(t *testing.T, remote, script string) team {
	t.Helper()
	team := team{t: t, lead: rig.NewMachine(t), remote: remote}

	rig.BusyboxTree(t, team.lead)
	team.lead.Shell(`for tool in tee mv sed grep readlink printf test; do ln -sf busybox tree/bin/$tool; done`)
	team.publish(script)
	return team
}

// publish runs a script in the lead's tree, and pushes the result as the next version.
func (m team) publish(script string) dbusapi.EnvID {
	m.t.Helper()
	m.lead.Shell("cd tree\n" + script)
	m.lead.Ctl("import", "tree", "dev")

	return rig.JSON[dbusapi.TransferResult](m.lead, "push", "dev", "--remote", m.remote).EnvID
}

// member is somebody who has pulled dev.
type member struct {
	rig.Desk
	remote string
}

func (m team) join() member {
	m.t.Helper()
	user := member{rig.Desk{Machine: rig.NewMachine(m.t), T: m.t}, m.remote}

	user.Ctl("pull", "dev", "--remote", m.remote)
	return user
}

func (m member) id() dbusapi.EnvID { return m.Inspect("dev").EnvID }

// update runs an update of dev, which must succeed.
func (m member) update(flags ...string) dbusapi.EnvironmentUpdate {
	m.T.Helper()
	return rig.JSON[dbusapi.UpdateResult](m.Machine, append([]string{"update", "dev"}, flags...)...).Environments[0]
}

func (m member) log() []dbusapi.Version { return rig.JSON[[]dbusapi.Version](m.Machine, "log", "dev") }

// names lists the environments that have a name.
func (m member) names() string {
	var names []string
	for _, env := range rig.JSON[[]dbusapi.Environment](m.Machine, "list") {
		if env.Name != nil {
			names = append(names, *env.Name)
		}
	}
	return strings.Join(names, " ")
}

// expect runs a script in dev and compares what it prints.
func (m member) expect(script, want string) {
	m.T.Helper()
	rig.Equal(m.T, m.Sh("dev", script), want)
}

func conflictsOf(update dbusapi.EnvironmentUpdate) string {
	var lines []string
	for _, conflict := range update.Conflicts {
		lines = append(lines, strings.TrimSpace(conflict.Path+" "+conflict.Kind+" "+conflict.Beside))
	}
	return strings.Join(lines, "\n")
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	rig.Check(t, json.Unmarshal([]byte(text), &value))
	return value
}
