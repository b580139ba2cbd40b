// Package sessions_test covers living in an environment, as a user who is not root and has a subordinate id range.
package sessions_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	rig.SharedDebian.Prepare()
	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}
