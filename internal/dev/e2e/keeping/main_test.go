// Package keeping_test shows that a user's work stays, and stays right, through commits, copies and other programs.
package keeping_test

import (
	"log"
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// backupPage is the text of docs/using/backups.md.
var backupPage string

func TestMain(m *testing.M) {
	// The source tree may be closed to the user that the tests run as.
	page, err := os.ReadFile("../../../../docs/using/backups.md")
	if err != nil {
		log.Fatal(err)
	}
	backupPage = string(page)

	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}

func folderOf(d rig.Desk, env string) string { return d.Store + "/env/" + string(d.Inspect(env).EnvID) }

// withHostTools runs a script in an environment that borrows the host's programs and libraries.
func withHostTools(d rig.Desk, env, script string) string {
	d.T.Helper()
	args := []string{"run", env}
	for _, dir := range []string{"/usr", "/lib", "/lib64"} {
		if _, err := os.Stat(dir); err == nil {
			args = append(args, "--bind", dir+":"+dir+":ro")
		}
	}
	return d.Ctl(append(args, "--", "sh", "-ec", script)...)
}
