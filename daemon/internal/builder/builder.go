// Package builder turns a project's manifest into the layers of an environment, and keeps its lock.
//
// A layer depends only on the layers below it and on its step's inputs. That
// makes it safe to cache, and gives the same id in another store. So each step
// runs on layers unpacked from their tars, never on the folder that an earlier
// step left, whose times would differ between a cached build and a fresh one.
// Build makes the layers, and Builder is the job round it, which finds the base and moves the name.
package builder

import (
	"context"
	"fmt"
	"io"
	"runtime"
	"slices"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/store"
)

// Options are the user's choices for one build.
type Options struct {
	// Locked fails rather than change the lock, and Update takes the newest of everything.
	Locked, Update bool
	Offline        bool
	// NoCache runs every step again.
	NoCache bool
	// NoManifest says that the project's file is a Dockerfile or a devcontainer.json.
	NoManifest bool
	Secrets    Secrets
	// Proxy holds the variables that give commands the caller's proxy.
	Proxy []string
}

// Job is what a build works with.
type Job struct {
	// Folder is the project's path, which tells its files from another project's in the cache.
	Folder  string
	Session *store.Session
	Cache   buildcache.Cache
	Bases   Bases
	// Output gets a heading for each step, and all that its commands print.
	Output io.Writer
	// Progress hears of bytes; a total of 0 is unknown.
	Progress func(phase string, done, total int64)
}

// Result is a finished build. After a failed step it has only what concerns the lock, and the notes.
type Result struct {
	// Environment has its layers in the store, but has not been adopted.
	Environment store.Metadata
	Lock        lockfile.Lock
	LockWritten bool
	// Changes compares the lock's packages with those of the lock before it, if there was one.
	Changes []packages.Difference
	// Steps counts the layers above the base, and Cached those that were not made again.
	Steps, Cached int
	Notes         []string
}

// build is one run of Build.
type build struct {
	Job
	Options
	ctx     context.Context
	project *Project
	stack   stack
	notes   []string
}

// Build makes the layers. It writes the lock as soon as the packages are
// installed, so that after a failed step the next try needs no repository.
func Build(ctx context.Context, project *Project, job Job) (Result, error) {
	b := &build{Job: job, Options: project.options, ctx: ctx, project: project, notes: project.notes}

	base, err := b.fetchBase()
	if err != nil {
		return Result{}, err
	}
	variables, err := project.Manifest.Variables(base.Env)
	if err != nil {
		return Result{}, err
	}
	b.stack = stack{base: base.Tars, folders: map[store.Digest]string{}}

	steps := project.Manifest.Steps
	early := slices.IndexFunc(steps, func(step manifest.Step) bool { return !step.BeforePackages })
	if early < 0 {
		early = len(steps)
	}
	if err := b.userSteps(steps[:early], variables); err != nil {
		return Result{}, err
	}

	result := Result{Lock: lockfile.Lock{
		BaseImage: project.Manifest.Stored.BaseImage, BaseDigest: lockfile.BaseDigest(base.Digest), Architecture: runtime.GOARCH,
	}}
	if result.Lock.Layers, err = b.installPackages(); err != nil {
		return Result{}, err
	}
	if err := b.saveLock(&result); err != nil {
		return Result{}, err
	}

	if err := b.userSteps(steps[early:], variables); err != nil {
		result.Notes = b.notes
		return result, err
	}
	return b.finish(result, variables, base.DevContainer)
}

func (b *build) userSteps(steps []manifest.Step, variables []string) error {
	for _, step := range steps {
		var err error
		if step.Copy != nil {
			err = b.copyStep(step)
		} else {
			err = b.runStep(step, variables)
		}
		if err != nil {
			return fmt.Errorf("%s line %d (%s): %w", b.project.File, step.Line, step, err)
		}
	}
	return nil
}

func (b *build) saveLock(result *Result) (err error) {
	if b.Locked || b.NoManifest {
		return nil // Open has seen to it that nothing differs, or there is nothing to pin.
	}

	old := b.project.lock
	if old.BaseDigest != "" && old.BaseDigest != result.Lock.BaseDigest {
		b.note("the base changed from %.19s to %.19s", old.BaseDigest, result.Lock.BaseDigest)
	}
	if old.BaseImage != "" {
		result.Changes = packages.Diff(asPackages(append(old.Archives(), old.Hints...)), asPackages(result.Lock.Archives()))
		if result.Changes, err = b.withoutWhatTheBaseHas(result.Changes); err != nil {
			return err
		}
	}

	result.LockWritten, err = b.project.writeLock(result.Lock)
	return err
}

// withoutWhatTheBaseHas corrects the packages that have left the lock only because the base now brings them.
func (b *build) withoutWhatTheBaseHas(changes []packages.Difference) ([]packages.Difference, error) {
	if !slices.ContainsFunc(changes, func(change packages.Difference) bool { return change.New == "" }) {
		return changes, nil
	}
	sys, err := b.system()
	if err != nil {
		return nil, err
	}
	defer discard(sys)

	installed, err := inventory.Detect(sys.Tree()).Packages(b.ctx, sys.Tree())
	for _, p := range installed {
		i := slices.IndexFunc(changes, func(change packages.Difference) bool { return change.Name == p.Name })
		if i >= 0 && changes[i].New == "" {
			changes[i].New = p.Version
		}
	}
	return slices.DeleteFunc(changes, func(change packages.Difference) bool { return change.New == change.Old }), err
}

func asPackages(archives []packages.Archive) []packages.Package {
	var list []packages.Package
	for _, archive := range archives {
		list = append(list, packages.Package{Name: archive.Name, Version: archive.Version})
	}
	return list
}

func (b *build) finish(result Result, variables []string, devContainer string) (_ Result, err error) {
	stored := b.project.Manifest.Stored
	stored.Env = variables
	stored.DevContainer = devcontainer.Without(devContainer, b.project.Manifest.Replaced())
	settings, _ := devcontainer.Parse(devContainer) // One that cannot be read is noted by whoever enters.
	b.notes = append(b.notes, settings.Notes()...)
	stored.Volumes = slices.Compact(slices.Sorted(slices.Values(append(settings.Volumes(), stored.Volumes...))))

	layers, err := b.layersOf(b.stack.tars())
	if err != nil {
		return Result{}, err
	}
	result.Environment, err = b.Session.NewEnvironment(stored, layers.BaseLayer, layers.DependencyLayers, store.LayerKey{})
	if err != nil {
		return Result{}, err
	}

	for _, step := range b.stack.steps {
		result.Steps++
		if step.cached {
			result.Cached++
		}
	}
	result.Notes = b.notes
	return result, nil
}

func (b *build) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(b.notes, text) {
		b.notes = append(b.notes, text)
	}
}

// announce begins a piece of work that takes a while.
func (b *build) announce(phase, format string, args ...any) {
	b.Progress(phase, 0, 0)
	fmt.Fprintf(b.Output, "==> %s\n", fmt.Sprintf(format, args...))
}
