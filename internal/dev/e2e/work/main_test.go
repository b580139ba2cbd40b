// Package work_test covers working inside environments, as a user who is not root.
package work_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}
