package builder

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
	"karapace.org/karapace/daemon/internal/carry"
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/manifest"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/reach"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/daemon/internal/remotes"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/daemon/internal/trees"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/internal/packagedb"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Builder builds projects for the daemon's callers.
type Builder struct {
	Jobs    *jobs.Runner
	Store   *store.Store
	Catalog *catalog.Catalog
	Config  *remotes.Config
	Dialer  *reach.Dialer
	// System is true when the store is shared by the machine's users, whose folders the daemon does not read.
	System bool
}

// buildRequest is a build whose manifest, lock and options have been checked.
type buildRequest struct {
	*Builder
	opts dbusapi.BuildOnImageOptions
	// image is the archive of a base that the caller has built, or nil.
	image   *os.File
	project *Project
	// folder is the project's path, which is only recorded and shown. Files are read through the project.
	folder string
	name   store.Name
	proxy  []string
	notes  []string
}

// Build makes the environment that a manifest describes. The job closes folder and output.
func (b *Builder) Build(caller jobs.Caller, folder *os.File, file string, output *os.File, opts dbusapi.BuildOptions) (*jobs.Job, error) {
	return b.BuildOnImage(caller, folder, file, nil, output, dbusapi.BuildOnImageOptions{BuildOptions: opts})
}

// BuildOnImage is Build for a base that the caller has built. The job closes image too.
func (b *Builder) BuildOnImage(
	caller jobs.Caller, folder *os.File, file string, image, output *os.File, opts dbusapi.BuildOnImageOptions,
) (*jobs.Job, error) {
	path, err := b.projectPath(folder)
	if err != nil {
		return nil, err
	}
	root, err := os.OpenRoot(stream.Path(folder))
	if err != nil {
		return nil, err
	}

	request := &buildRequest{Builder: b, opts: opts, image: image, folder: path}
	if err := request.check(root, cmp.Or(file, manifest.FileName)); err != nil {
		return nil, errors.Join(err, root.Close())
	}

	spec := jobs.Spec{Kind: "build", Subject: string(request.name), Caller: caller, Options: opts.JobOptions}
	spec.Shell = b.Config.Shell(opts.Shell)
	job, err := jobs.Start(b.Jobs, spec, func(t *jobs.Task) (dbusapi.BuildResult, error) {
		defer folder.Close()
		defer root.Close()
		defer image.Close()

		printed := newBuildOutput(t.Ctx, output)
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
	if strings.Contains(file, "/") && !opts.NoManifest {
		return store.Errorf(store.ErrInvalid, "the manifest must lie directly in the folder; open the folder that holds it")
	}
	if opts.Background && opts.AllowStranding {
		return store.Errorf(store.ErrInvalid, "a build in the background never strands anything; leave out --background")
	}
	if opts.Remote != "" {
		return store.Errorf(store.ErrInvalid, "a build takes no remote; base.image in the manifest says where the base is")
	}
	for _, name := range opts.Without {
		if err := packagedb.CheckRequest(name); err != nil {
			return store.Errorf(store.ErrInvalid, "--without: %w", err)
		}
	}

	secrets := Secrets{}
	for _, secret := range opts.Secrets {
		if err := secrets.Add(secret.Name, secret.Content); err != nil {
			return err
		}
	}

	r.proxy = packages.ProxyEnv(opts.HTTPProxy, opts.HTTPSProxy, opts.NoProxy)
	project, err := Open(root, file, Options{
		Locked: opts.Locked, Update: opts.Update, Offline: opts.Offline, NoCache: opts.NoCache,
		NoManifest: opts.NoManifest, Secrets: secrets, Proxy: r.proxy,
	})
	if err != nil {
		return err
	}
	r.project = project
	if err := r.checkImage(); err != nil {
		return err
	}

	if r.name, r.notes, err = r.buildName(r.folder, opts.Name); err != nil {
		return err
	}
	if project.Manifest.Base == (baseimage.Base{Kind: baseimage.Environment, Location: string(r.name)}) {
		return store.Errorf(store.ErrInvalid, "%s would replace its own base; give the result another name with --name", r.name)
	}
	return nil
}

func (r *buildRequest) run(t *jobs.Task, output io.Writer) (dbusapi.BuildResult, error) {
	cache := buildcache.Open(r.Store.Root())
	bases := &baseFinder{Task: t, request: r, cache: cache, output: output}
	defer bases.close()

	provenance, err := bases.checkEnvironment(r.project)
	if err != nil {
		return dbusapi.BuildResult{}, err
	}

	built, err := Build(t.Ctx, r.project, Job{
		Folder: r.folder, Session: t.Session, Cache: cache, Bases: bases, Output: output, Progress: t.Progress,
	})
	result := r.describeLock(built)
	if err != nil {
		return result, err
	}

	before, _ := r.Catalog.Find(string(r.name)) // A first build finds none.
	outcome, err := rebase.Onto(t, r.Catalog, rebase.Move{
		Name: r.name, Base: built.Environment, Proxy: r.proxy, Offline: r.opts.Offline, Without: r.opts.Without,
		AllowStranding: r.opts.AllowStranding, AllowNetwork: r.opts.AllowNetwork, Unattended: r.opts.Background,
		Version: history.Version{
			Event:      history.Built,
			Source:     printable.String(filepath.Join(r.folder, r.project.File)),
			BaseSource: cmp.Or(provenance, r.imageSource()),
		},
	})
	if err != nil {
		if result.Stranded, result.NeedsNetwork = rebase.Asked(err); errors.Is(err, dbusapi.NeedsConsent) {
			result.Outcome = reply.Outcome("your work cannot go to the new build as it is", result.Notes...)
		}
		return result, r.explainFailedMove(before.ID, err)
	}

	// The name has moved, so this is no failure of the build. The next one records it.
	if err := r.noteBuild(); err != nil {
		slog.Warn("could not record the folder of a build", "name", r.name, "error", err)
	}

	if before.ID.IsZero() {
		r.notes = append(r.notes, makeReady(t, outcome.Environment)...)
	}

	r.describeMove(&result, built, outcome, append(r.notes, bases.notes...))
	return result, nil
}

// makeReady unpacks a name's first build, as a pull would, so that the next build can start from that tree.
// A rebuild leaves this to its first command, since people often rebuild several times before they run one.
func makeReady(t *jobs.Task, env store.Metadata) (notes []string) {
	notes, err := trees.Unpack(t, env)
	if err != nil {
		slog.Warn("a build stays packed until its first command", "env", env.ID.Short(), "error", err)
	}
	return notes
}

// describeLock is all that a failed build has to tell.
func (r *buildRequest) describeLock(built Result) dbusapi.BuildResult {
	result := dbusapi.BuildResult{Name: string(r.name), BaseDigest: string(built.Lock.BaseDigest), LockWritten: built.LockWritten}
	result.Packages = reply.Each(built.Changes, func(change packages.Difference) dbusapi.PackageChange {
		return dbusapi.PackageChange{Name: change.Name, Old: change.Old, New: change.New}
	})

	if built.LockWritten {
		result.Outcome = reply.Outcome("wrote "+lockfile.FileName, built.Notes...)
	}
	return result
}

func (r *buildRequest) explainFailedMove(before store.EnvID, err error) error {
	if consent, ok := errors.AsType[*rebase.ConsentError](err); ok {
		return fmt.Errorf("%s is as it was: %w%s", r.name, err, consent.Advice("karapacectl build"))
	}

	advice := "the new layers are cached, so the next build is quick"
	if _, ofPackages := errors.AsType[*carry.PackageError](err); ofPackages {
		advice = "that is a package which you installed or removed yourself, so mend it and build again, or add --without PACKAGE"
	}
	return fmt.Errorf("%s: %w; %s", r.Catalog.Standing(r.name, before), err, advice)
}

func (r *buildRequest) describeMove(result *dbusapi.BuildResult, built Result, move rebase.Moved, notes []string) {
	result.EnvID, result.BuiltID, result.Changed = reply.EnvID(move.Environment.ID), reply.EnvID(built.Environment.ID), move.Changed
	result.Steps, result.CachedSteps = uint64(built.Steps), uint64(built.Cached)

	report := move.Report
	result.Installed, result.Removed, result.Upgraded = reply.Printable(report.Installed), reply.Printable(report.Removed), reply.Printable(report.Upgraded)
	result.CarriedFiles, result.Merged = uint64(report.Files), reply.Printable(report.Merged)
	result.Conflicts = rebase.Conflicts(report)
	result.NotCarried, result.Stranded = reply.Printable(report.NotCarried), rebase.Stranded(report.Stranded)

	notes = append(append(notes, built.Notes...), move.Notes...)
	if apps := r.project.Manifest.Stored.GUIApps; len(apps) > 0 && move.Changed {
		notes = append(notes, fmt.Sprintf("`karapacectl launcher add %s APP` makes a launcher for %s", r.name, reply.FirstFew(apps)))
	}
	result.Outcome = reply.Outcome(summarizeBuild(*result), notes...)
}

func summarizeBuild(result dbusapi.BuildResult) string {
	var parts []string
	if result.Changed && result.Steps > 0 {
		parts = append(parts, fmt.Sprintf("%s, %d from the cache", reply.Count(int64(result.Steps), "step"), result.CachedSteps))
	}
	if result.LockWritten {
		parts = append(parts, "wrote "+lockfile.FileName)
	}
	if len(result.Installed) > 0 {
		parts = append(parts, "installed your "+reply.FirstFew(result.Installed)+" again")
	}
	if result.CarriedFiles > 0 {
		parts = append(parts, "carried "+reply.Count(int64(result.CarriedFiles), "file"))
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
