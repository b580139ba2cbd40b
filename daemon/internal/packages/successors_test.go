package packages

import (
	"fmt"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestASuccessorIsTheOneProviderOrTheOneThatReplaces(t *testing.T) {
	for want, h := range map[string]heirs{
		"provider": {providers: []string{"provider", "provider"}},
		"replacer": {replacers: []string{"replacer"}},
		"both":     {providers: []string{"other", "both"}, replacers: []string{"both", "split"}},
		"":         {providers: []string{"a", "b"}, replacers: []string{"c"}},
	} {
		rig.Equal(t, h.successor(), want)
	}
}

func TestEveryManagerFindsASuccessor(t *testing.T) {
	rig.RequireAllPackageTests(t)
	for _, manager := range trees.Managers {
		t.Run(manager.Name, func(t *testing.T) {
			sys := System{Lowers: []string{trees.Tree(t, manager)}, Dir: rig.TempDir(t)}
			rig.Check(t, sys.Run(t.Context(), Command{Args: []string{"sh", "-ec", trees.Serve(t).Connect()}}))

			// Two packages provide editor.
			found := must(must(Detect(sys))(t).Successors(t.Context(), sys, []string{"mailer", "editor", "unknown"}))(t)
			rig.Equal(t, fmt.Sprint(found), "map[mailer:postman]")
		})
	}
}
