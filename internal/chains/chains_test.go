package chains_test

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"karapace.org/karapace/internal/chains"
)

// An object's size is the length of its name.
var policy = chains.Policy[string]{Size: func(name string) int64 { return int64(len(name)) }, MinSize: 2}

func TestTheCounterpartIsTheTarThatTookAnObjectsPlace(t *testing.T) {
	const root, root2 = "root-file-system-of-the-first-version", "root-file-system-of-the-second-version"

	for _, c := range []struct{ object, own, other, want string }{
		{"app1", root + " app1", root2 + " app2", "app2"},
		{root, root + " app1", root2, root2},
		{"app1", root + " app1", root, root},
		{"app1", root + " app1", root + " a-layer-in-between app2", "app2"},
		// The layer that both versions share is the nearest in size.
		{"app1", "base app1", "base x app2++", "app2++"},
		{"app1", root + " app1", "", ""},
	} {
		if got := policy.Counterpart(c.object, strings.Fields(c.own), strings.Fields(c.other)); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestOnlySomePoliciesRestASmallObjectOnALargeOne(t *testing.T) {
	wary := policy
	wary.NoLargeBase = true

	if !policy.Worth(10, 1000) || wary.Worth(10, 1000) || !wary.Worth(10, 50) || policy.Worth(1000, 10) {
		t.Fail()
	}
}

func TestNoPlanHasACircleOrPacksWhatIsCurrent(t *testing.T) {
	version := rapid.SliceOfN(rapid.StringMatching("[ab]{1,3}|a{30}"), 0, 4)

	rapid.Check(t, func(t *rapid.T) {
		lineages := rapid.SliceOfN(rapid.SliceOfN(version, 1, 6), 0, 3).Draw(t, "lineages")

		planned := map[string]bool{}
		for _, link := range policy.Plan(lineages...) {
			hasItNow := func(versions [][]string) bool { return slices.Contains(versions[0], link.Object) }
			isCurrent := slices.ContainsFunc(lineages, hasItNow)
			badBase := link.Base != "" && (isCurrent || !planned[link.Base])
			if planned[link.Object] || link.Newest != isCurrent || badBase {
				t.Fatalf("%+v after %v", link, planned)
			}
			planned[link.Object] = true
		}

		for _, object := range slices.Concat(slices.Concat(lineages...)...) {
			if planned[object] != (len(object) >= 2) {
				t.Fatalf("%q has a link: %t", object, planned[object])
			}
		}
	})
}
