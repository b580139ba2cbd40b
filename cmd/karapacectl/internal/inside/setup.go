package inside

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/setup"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/sandbox"
)

// welcome is what `enter` does in a container image before the person's own command.
type welcome struct {
	*container
	// spec is that command's, with the lease's variables.
	spec sandbox.Spec
	// agreed is --set-up, and given are the NAME=VALUE of --env.
	agreed bool
	given  []string

	// probe is nil unless the image has a user of its own, and image holds the variables that it has found.
	probe   *setup.Probe
	image   []string
	release func()
}

func (w *welcome) prepare(ctx context.Context, lock *os.File) error {
	w.scope.Host = hostVariables(w.given, harmlessVariables)
	if err := w.findTools(ctx); err != nil {
		return err
	}

	if w.Services != "" && (w.agreed || len(w.spec.Command) == 0) {
		ui.Note("%s", w.ServicesNote())
	}

	// A frozen environment cannot take what the commands make.
	plan := w.plan()
	if w.lease.ReadOnly || len(plan.Steps)+len(plan.Variables) == 0 {
		return nil
	}
	var ask func() (bool, error)
	if ui.CanAsk() {
		ask = func() (bool, error) { return ui.Confirm(ctx, "Set it up?"), ctx.Err() }
	}
	if may, err := w.consent.Obtain(plan, w.agreed, ask); !may {
		return err
	}

	w.scope.Host = hostVariables(w.given, slices.Concat(harmlessVariables, plan.Variables))
	w.spec.Person.Extras = append(w.spec.Person.Extras, plan.Variables...)
	if len(plan.Steps) == 0 {
		return nil
	}

	held, err := sandbox.Hold(ctx, w.spec.Overlay, lock)
	if err != nil {
		return err
	}
	w.release = held.Release
	return w.setUp(ctx, plan, held)
}

// findTools makes the files of the image's own user the person's, and takes the variables that lead to them.
func (w *welcome) findTools(ctx context.Context) (err error) {
	w.image = w.lease.Env
	user, found := setup.ImageUser(w.lease.Lowers, w.User, w.lease.Env)
	if !found {
		return nil
	}
	if setup.IsPerson(user) {
		w.spec.Overlay.Adopted = user.UID
	}

	w.probe = &setup.Probe{Overlay: w.spec.Overlay, User: user, Kind: w.Probe, Image: w.lease.Env}
	if w.image, err = w.probe.Variables(ctx); err != nil && ctx.Err() == nil {
		ui.Note("the start-up files of %s were not read, so tools that they add are not on PATH: %v", user.Name, err)
	}

	path, _ := devcontainer.Lookup(w.image, "PATH")
	covers := func(b sandbox.Bind) bool { return b.Path == user.Home }
	if len(w.spec.Command) == 0 && strings.Contains(path, user.Home+"/") && slices.ContainsFunc(w.spec.Binds, covers) {
		ui.Note("your home covers the tools that %s keeps in %s; --home DIR gives you another", w.lease.Label, user.Home)
	}
	return ctx.Err()
}

// plan names the host's variables where their values would stand, so that no secret is shown or recorded.
func (w *welcome) plan() setup.Plan {
	scope := w.scope
	scope.Host = func(name string) (string, bool) { return "${localEnv:" + name + "}", true }
	scope.Container = w.Environment(w.lease.Env, scope)

	return setup.Plan{
		Name: w.lease.Label, Folder: w.scope.Local, Steps: setup.StepsOf(w.Settings, scope),
		Variables: slices.DeleteFunc(w.HostVariables(), func(name string) bool {
			return slices.Contains(harmlessVariables, name)
		}),
	}
}

// setUp goes on after a failure, so that the user can look into it, unless the set-up was what they asked for.
func (w *welcome) setUp(ctx context.Context, plan setup.Plan, held sandbox.Held) error {
	place := setup.Place{Dir: w.lease.Dir, Session: held.Session}
	place.Run = func(step int) error { return w.runStep(held, step) }

	created, err := plan.Carry(ctx, place)
	if created && w.probe != nil {
		if image, err := w.probe.Again(ctx); err == nil {
			w.image = image
		}
	}
	if _, failed := errors.AsType[*exit.Error](err); !failed {
		return err
	}

	w.consent.Withdraw()
	err = fmt.Errorf("%w; `karapacectl enter %s --set-up` goes on from there", err, plan.Name)
	if w.agreed || ctx.Err() != nil {
		return err
	}
	ui.Note("%v", err)
	return nil
}

// runStep gives the command the home of the image's user, for which it was written,
// and so spares the person's dotfiles.
func (w *welcome) runStep(held sandbox.Held, i int) error {
	scope, spec := w.scope, w.withVariables(w.spec, w.image, w.scope)
	scope.Container = spec.Env
	step := setup.StepsOf(w.Settings, scope)[i]

	spec.Command, spec.WorkDir = step.Command(), ""
	if w.scope.Local != "" {
		spec.WorkDir = w.scope.Workspace
	}
	if w.probe != nil && (w.probe.User.UID == 0 || setup.IsPerson(w.probe.User)) && w.probe.User.Home != "/" {
		spec.Env = append(spec.Env, "HOME="+w.probe.User.Home)
		spec.Env = append(spec.Env, "XDG_CONFIG_HOME=", "XDG_DATA_HOME=", "XDG_CACHE_HOME=", "XDG_STATE_HOME=")
	}

	ui.Note("running %s", step)
	status, err := held.Run(spec)
	switch {
	case status == 128+int(syscall.SIGINT):
		return &exit.Error{Status: status, Message: fmt.Sprintf("%s was interrupted", step)}
	case err != nil:
		return &exit.Error{Status: 1, Message: fmt.Sprintf("%s could not run: %v", step, err)}
	case status != 0:
		return &exit.Error{Status: 1, Message: fmt.Sprintf("%s failed with status %d", step, status)}
	}
	return nil
}
