package ops

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/builder"
	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// buildRequest is a build whose manifest, lock and options have been checked.
type buildRequest struct {
	daemon  *Daemon
	opts    dbusapi.BuildOptions
	project *builder.Project
	// folder is the project's path, which is only recorded and shown. Files are read through the project.
	folder string
	name   store.Name
	proxy  []string
}

// Build makes the environment that a manifest describes. The job closes folder and output.
func (d *Daemon) Build(caller Caller, folder *os.File, file string, output *os.File, opts dbusapi.BuildOptions) (*Job, error) {
	path, err := d.projectPath(folder)
	if err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(descriptorPath(folder))
	if err != nil {
		return nil, err
	}

	request := &buildRequest{daemon: d, opts: opts, folder: path}
	if err := request.check(root, cmp.Or(file, manifest.FileName)); err != nil {
		return nil, errors.Join(err, root.Close())
	}

	spec := jobSpec{kind: "build", subject: string(request.name), caller: caller, options: opts.JobOptions}
	job, err := startJob(d, spec, func(t *task) (dbusapi.BuildResult, error) {
		defer folder.Close()
		defer root.Close()

		printed := newBuildOutput(t.ctx, output)
		defer printed.close()
		return request.run(t, printed)
	})
	if err != nil {
		return nil, errors.Join(err, root.Close())
	}
	return job, nil
}

func (r *buildRequest) check(root *os.Root, file string) error {
	opts := r.opts
	if strings.Contains(file, "/") {
		return store.Errorf(store.ErrInvalid, "the manifest must lie directly in the folder; open the folder that holds it")
	}
	if opts.Remote != "" {
		return store.Errorf(store.ErrInvalid, "a build takes no remote; base.image in the manifest says where the base is")
	}
	for _, name := range opts.Without {
		if err := packages.CheckRequest(name); err != nil {
			return store.Errorf(store.ErrInvalid, "--without: %w", err)
		}
	}

	secrets := builder.Secrets{}
	for _, secret := range opts.Secrets {
		if err := secrets.Add(secret.Name, secret.Content); err != nil {
			return err
		}
	}

	r.proxy = packages.ProxyEnv(opts.HTTPProxy, opts.HTTPSProxy, opts.NoProxy)
	project, err := builder.Open(root, file, builder.Options{
		Locked: opts.Locked, Update: opts.Update, Offline: opts.Offline, NoCache: opts.NoCache,
		Secrets: secrets, Proxy: r.proxy,
	})
	if err != nil {
		return err
	}
	r.project = project

	if r.name, err = r.daemon.buildName(r.folder, opts.Name); err != nil {
		return err
	}
	if project.Manifest.Base == (manifest.Base{Kind: manifest.Environment, Location: string(r.name)}) {
		return store.Errorf(store.ErrInvalid, "%s would replace its own base; give the result another name with --name", r.name)
	}
	return nil
}

func (r *buildRequest) run(t *task, output io.Writer) (dbusapi.BuildResult, error) {
	cache := buildcache.Open(r.daemon.store.Root())
	bases := &baseFinder{task: t, request: r, cache: cache}
	defer bases.close()

	built, err := builder.Build(t.ctx, r.project, builder.Job{
		Session: t.session, Cache: cache, Bases: bases, Output: output, Progress: t.progress,
	})
	result := r.describeLock(built)
	if err != nil {
		return result, err
	}

	outcome, err := t.moveOnto(baseMove{
		Name: r.name, Base: built.Environment, Proxy: r.proxy, Offline: r.opts.Offline, Without: r.opts.Without,
		Version: history.Version{
			Event:      history.Built,
			Source:     printable.String(filepath.Join(r.folder, r.project.File)),
			BaseSource: bases.provenance,
		},
	})
	if err != nil {
		return result, r.explainFailedMove(err)
	}

	// The name has moved, so this is no failure of the build. The next one records it.
	if err := cache.Remember(buildcache.Project{Name: r.name, Folder: r.folder, ID: outcome.Environment.ID}); err != nil {
		slog.Warn("could not record the folder of a build", "name", r.name, "error", err)
	}

	r.describeMove(&result, built, outcome, bases.notes)
	return result, nil
}

// describeLock is all that a failed build has to tell.
func (r *buildRequest) describeLock(built builder.Result) dbusapi.BuildResult {
	result := dbusapi.BuildResult{Name: string(r.name), BaseDigest: string(built.Lock.BaseDigest), LockWritten: built.LockWritten}
	result.Packages = convertAll(built.Changes, func(change packages.Difference) dbusapi.PackageChange {
		return dbusapi.PackageChange{Name: change.Name, Old: change.Old, New: change.New}
	})

	if built.LockWritten {
		result.Outcome = outcome("wrote "+lockfile.FileName, built.Notes...)
	}
	return result
}

func (r *buildRequest) explainFailedMove(err error) error {
	advice := "the new layers are cached, so the next build is quick"
	if _, ofPackages := errors.AsType[*carry.PackageError](err); ofPackages {
		advice = "that is a package which you installed or removed yourself, so mend it and build again, or add --without PACKAGE"
	}
	return fmt.Errorf("%s is as it was: %w; %s", r.name, err, advice)
}

func (r *buildRequest) describeMove(result *dbusapi.BuildResult, built builder.Result, move moved, notes []string) {
	printed := func(texts []string) []string { return convertAll(texts, printable.String) }

	result.EnvID, result.BuiltID, result.Changed = envID(move.Environment.ID), envID(built.Environment.ID), move.Changed
	result.Steps, result.CachedSteps = uint64(built.Steps), uint64(built.Cached)

	report := move.Report
	result.Installed, result.Removed, result.Upgraded = printed(report.Installed), printed(report.Removed), printed(report.Upgraded)
	result.CarriedFiles, result.Merged = uint64(report.Files), printed(report.Merged)
	result.Conflicts = convertAll(report.Conflicts, func(c carry.Conflict) dbusapi.Conflict {
		return dbusapi.Conflict{Path: printable.String(c.Path), Kind: string(c.Kind), Beside: printable.String(c.Beside)}
	})

	notes = append(append(notes, built.Notes...), move.Notes...)
	if apps := r.project.Manifest.Stored.GUIApps; len(apps) > 0 && move.Changed {
		notes = append(notes, fmt.Sprintf("`karapacectl launcher add %s APP` makes a launcher for %s", r.name, firstFew(apps)))
	}
	result.Outcome = outcome(summarizeBuild(*result), notes...)
}

func summarizeBuild(result dbusapi.BuildResult) string {
	var parts []string
	if result.Changed && result.Steps > 0 {
		parts = append(parts, fmt.Sprintf("%s, %d from the cache", count(int64(result.Steps), "step"), result.CachedSteps))
	}
	if result.LockWritten {
		parts = append(parts, "wrote "+lockfile.FileName)
	}
	if len(result.Installed) > 0 {
		parts = append(parts, "installed your "+firstFew(result.Installed)+" again")
	}
	if result.CarriedFiles > 0 {
		parts = append(parts, "carried "+count(int64(result.CarriedFiles), "file"))
	}

	summary := fmt.Sprintf("built %s (%s)", result.Name, result.EnvID.Short())
	if !result.Changed {
		summary = fmt.Sprintf("%s (%s) is up to date", result.Name, result.EnvID.Short())
	}
	if len(parts) > 0 {
		summary += ": " + strings.Join(parts, "; ")
	}
	return summary
}
