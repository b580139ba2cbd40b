package transfer_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }
