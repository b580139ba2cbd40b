package inside

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/sandbox"
)

// inProject starts a test in the project ~/shop, which has a link to the home in it.
func inProject(t *testing.T) (home string) {
	home = rig.WriteTree(t, "shop/.devcontainer.json", "", "shop/app/file", "", "shop/.env", "A=1", "private", "B=2")
	rig.Check(t, os.Symlink("..", home+"/shop/up"))
	t.Setenv("HOME", home)
	t.Setenv("XDG_CONFIG_HOME", "")
	t.Chdir(home + "/shop/app")
	return home
}

func containerWith(project string) *container {
	return openContainer(dbusapi.Lease{Label: "shop", DevContainer: `{"customizations": {"karapace": ` + project + `}}`})
}

func TestTheWorkspaceShowsOnlyTheProjectAndCoversNothing(t *testing.T) {
	home := inProject(t)
	for project, want := range map[string]string{
		`{}`:                                  "[{~/shop /workspaces/shop false}] /workspaces/shop",
		`{"workspaceFolder": "/etc"}`:         "[] ~/shop",
		`{"workspaceFolder": "~/.ssh/inner"}`: "[] ~/shop",
		`{"workspaceMount": "type=bind,source=${localWorkspaceFolder}/app,target=/app"}`: "[{~/shop/app /app false}] /app",
		`{"workspaceMount": "type=bind,source=${localWorkspaceFolder}/up,target=/app"}`: "" +
			"[{~/shop /workspaces/shop false}] /workspaces/shop",
	} {
		c := containerWith(strings.ReplaceAll(project, "~", home))
		spec := sandbox.Spec{Binds: []sandbox.Bind{{Host: home, Path: home}}}
		c.placeProject(&spec)
		rig.Equal(t, strings.ReplaceAll(fmt.Sprint(spec.Binds[1:], " ", c.scope.Workspace), home, "~"), want)
	}
}

func TestNothingIsTakenFromAProjectThatIsNotSharedOrFromOutsideIt(t *testing.T) {
	home := inProject(t)
	for shared, want := range map[string]string{"/shop": "2 [A=1]", "/shop/app": "1 []"} {
		c := containerWith(`{"envFiles": [".env", "../private", "up/private", "absent"]}`)
		spec := sandbox.Spec{Binds: []sandbox.Bind{{Host: home + shared, Path: home + shared}}}
		c.placeProject(&spec)
		rig.Equal(t, fmt.Sprint(len(spec.Binds), c.fromFiles), want)
	}
}
