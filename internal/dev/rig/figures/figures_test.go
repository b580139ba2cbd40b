package figures

import (
	"strings"
	"testing"
)

func TestRowsHaveMediansAndTheirRatio(t *testing.T) {
	table := Table{Peer: "other"}
	both, alone := table.Row("Both", "ms", "0.2"), table.Row("Alone", "MB", "")
	both.Ours, both.Peer, alone.Ours = Samples{900, 10, 20}, Samples{200}, Samples{45}

	const want = "| Both | 20.0 ms | 200 ms | 0.1 | 0.2 |\n| Alone | 45 MB |  |  |  |\n"
	if !strings.Contains(table.String(), want) {
		t.Fatal(table.String())
	}
}
