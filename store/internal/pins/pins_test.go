package pins

import "testing"

func TestAKeyThatWasPinnedAtAnyMomentOfACollectionIsSpared(t *testing.T) {
	var table Table[string]
	table.Touch("earlier")
	table.Add("before")
	end := table.BeginCollection()
	table.Release("before")
	table.Touch("during")

	for key, want := range map[string]bool{"earlier": true, "before": false, "during": false} {
		if ran, _ := table.IfUntouched(key, func() error { return nil }); ran != want {
			t.Errorf("%s: removed is %t", key, ran)
		}
	}
	end()
	if table.Touched("during") {
		t.Error("a key stays touched after the collection")
	}
}

func TestAChangeWaitsForTheOtherUsers(t *testing.T) {
	var table Table[string]
	for pins, want := range []bool{true, true, false} {
		if ran, _ := table.IfOnlyOwn("tree", 1, func() error { return nil }); ran != want {
			t.Errorf("with %d pins, of which one may be ours, ran is %t", pins, ran)
		}
		table.Add("tree")
	}
}
