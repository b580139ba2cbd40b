// Package work_test covers working inside environments, as a user who is not root.
package work_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/testkit"
)

func TestMain(m *testing.M) {
	os.Exit(testkit.Main(m, testkit.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}
