package inside

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/cmd/karapacectl/internal/setup"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/internal/textfile"
)

// container follows what an environment's image asks for as a dev container. Most ask for nothing.
type container struct {
	devcontainer.Settings
	lease   dbusapi.Lease
	scope   devcontainer.Scope
	consent *setup.Consent
	// fromFiles holds the NAME=VALUE of Compose's files in the project.
	fromFiles []string
}

// openContainer takes the project that the user is in, or else the one in which they agreed to the set-up.
func openContainer(lease dbusapi.Lease) *container {
	settings, err := devcontainer.Parse(lease.DevContainer)
	if err != nil {
		ui.Note("%s has settings as a dev container that cannot be read, and so have no effect: %v", lease.Label, err)
	}

	c := &container{Settings: settings, lease: lease}
	if lease.DevContainer != "" {
		dir, _ := settingsFolder() // Enter fails without one, and Run needs no consent.
		c.consent = setup.LoadConsent(dir, lease.Label)
	}
	if c.UsesWorkspace {
		c.scope = c.ScopeIn(findProject(string(c.consent.Folder)))
	}
	c.scope.ID = lease.Label
	return c
}

// apply completes a command's spec, and for a person sets the environment up. agreed is --set-up, and given
// are the NAME=VALUE of --env. The session then lasts until release is called.
func (c *container) apply(
	ctx context.Context, spec *sandbox.Spec, lock *os.File, agreed bool, given []string,
) (release func(), err error) {
	c.placeProject(spec)
	if spec.Person == nil {
		c.scope.Host = hostVariables(given, nil)
		*spec = c.withVariables(*spec, c.lease.Env, c.scope)
		return func() {}, nil
	}

	w := &welcome{container: c, spec: *spec, agreed: agreed, given: given, release: func() {}}
	err = w.prepare(ctx, lock)
	*spec = c.withVariables(w.spec, w.image, c.scope)
	return w.release, err
}

// findProject returns the real path of the nearest folder that has a dev container.
func findProject(usual string) string {
	here, err := sandbox.NewBind(".", "/here")
	if err != nil {
		return usual
	}

	home, _ := filepath.EvalSymlinks(os.Getenv("HOME"))
	for folder := here.Host; folder != "/" && !sandbox.IsWithin(home, folder); folder = filepath.Dir(folder) {
		if slices.ContainsFunc(devcontainer.RecipesIn(folder), devcontainer.IsConfiguration) {
			return folder
		}
	}
	return cmp.Or(usual, personal.ProjectOf(here.Host))
}

// hostFolders returns the binds as a manifest's mounts, which need the user's consent by their real paths.
func (c *container) hostFolders() (mounts []dbusapi.Mount) {
	onHost, inside := c.scope, c.scope
	onHost.Host, inside.Host = os.LookupEnv, hostVariables(nil, harmlessVariables)

	for _, mount := range c.Mounts {
		if mount.Type != devcontainer.Bind {
			continue
		}
		asked := dbusapi.Mount{HostPath: onHost.Expand(mount.Source), ContainerPath: inside.Expand(mount.Target)}
		if mount.ReadOnly {
			asked.ContainerPath += ":ro"
		}
		mounts = append(mounts, asked)
	}
	return mounts
}

// harmlessVariables are those of the host that whoever enters has inside anyway, or that only Windows sets.
var harmlessVariables = []string{"HOME", "USER", "LOGNAME", "USERPROFILE", "USERNAME"}

// hostVariables looks a ${localEnv:NAME} up among the NAME=VALUE that the user gave, and in the shell if it is allowed.
func hostVariables(given, allowed []string) func(name string) (string, bool) {
	return func(name string) (string, bool) {
		if value, set := devcontainer.Lookup(given, name); set || !slices.Contains(allowed, name) {
			return value, set
		}
		return os.LookupEnv(name)
	}
}

// placeProject shows the project also where the dev container expects it. That gives the command nothing
// more of the host, since it does so only for a folder that the command has already.
func (c *container) placeProject(spec *sandbox.Spec) {
	project, workspace := c.scope.Local, c.scope.Workspace
	shared := slices.IndexFunc(spec.Binds, func(b sandbox.Bind) bool { return sandbox.IsWithin(project, b.Host) })
	if project == "" || shared < 0 || spec.CheckVisible(project) != nil {
		c.scope.Local = ""
		return
	}
	c.readEnvFiles(project)

	bind := sandbox.Bind{Host: project, Path: workspace, ReadOnly: spec.Binds[shared].ReadOnly}
	if mount := c.WorkspaceMount; mount != nil && mount.Type == devcontainer.Bind {
		part, err := sandbox.NewBind(c.scope.Expand(mount.Source), c.scope.Expand(mount.Target))
		if err == nil && sandbox.IsWithin(part.Host, project) && spec.CheckVisible(part.Host) == nil {
			bind.Host, bind.Path = part.Host, part.Path
		}
		if !sandbox.IsWithin(workspace, bind.Path) {
			c.scope.Workspace = bind.Path
		}
	}

	// It must lie in no other folder of the host, and cover neither the environment's system nor the home.
	conflicts := func(b sandbox.Bind) bool {
		return sandbox.IsWithin(bind.Path, b.Path) || sandbox.IsWithin(b.Path, bind.Path) && sandbox.IsWithin(project, b.Host)
	}
	home, _ := filepath.EvalSymlinks(os.Getenv("HOME"))
	if bind.Path == "" || sandbox.IsSystemFolder(bind.Path) || sandbox.IsWithin(home, project) ||
		slices.ContainsFunc(spec.Binds, conflicts) {
		c.scope.Workspace = spec.Binds[shared].Path + project[len(spec.Binds[shared].Host):]
		return
	}
	spec.Binds = append(spec.Binds, bind)
}

// readEnvFiles reads nothing outside the project. A file that is missing is usual in a new clone.
func (c *container) readEnvFiles(project string) {
	if len(c.EnvFiles) == 0 {
		return
	}
	root, err := os.OpenRoot(project)
	if err != nil {
		return
	}
	defer root.Close()

	for _, name := range c.EnvFiles {
		file, err := root.OpenFile(name, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			continue
		}
		var text []byte
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			text, _ = io.ReadAll(io.LimitReader(file, textfile.MaxSize))
		}
		_ = file.Close()

		if text, err = textfile.Decode(text); err != nil {
			ui.Note("the variables in %s are not set: %v", name, err)
		}
		c.fromFiles = append(c.fromFiles, devcontainer.ParseEnvFile(string(text))...)
	}
}

// withVariables returns a spec that has the container's variables in place of the lease's, with which it began.
func (c *container) withVariables(spec sandbox.Spec, image []string, scope devcontainer.Scope) sandbox.Spec {
	variables := c.Environment(slices.Concat(image, c.fromFiles), scope)
	// Outside the project, a variable that names a place in it would be nonsense.
	variables = slices.DeleteFunc(variables, func(setting string) bool {
		return strings.Contains(setting, "WorkspaceFolder}") && !strings.HasPrefix(setting, "PATH=")
	})
	spec.Env = slices.Concat(variables, spec.Env[len(c.lease.Env):])
	return spec
}
