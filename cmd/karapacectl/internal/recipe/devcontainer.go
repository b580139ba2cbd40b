package recipe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/store/durable"
)

// lockName is the file in which the command devcontainer pins features. Beside .devcontainer.json it has a dot too.
const lockName = "devcontainer-lock.json"

// devContainer gives the command devcontainer a configuration of our own, in a scratch folder. That command
// takes no build arguments or secrets, needs Compose to read Compose's files, and passes any option to the engine.
func (b *build) devContainer(ctx context.Context) error {
	c, err := readConfiguration(b.path(b.Recipe.File), b.Recipe.File)
	if err != nil {
		return err
	}
	tool, err := FindDevContainer()
	if err != nil {
		return fmt.Errorf("cannot build %s: %w", b.Recipe.File, err)
	}

	if ignored := c.ignoredKeys(); len(ignored) > 0 {
		b.note("these keys of %s have no effect here: %s", b.Recipe.File, strings.Join(ignored, ", "))
	}
	if _, found := c.keys["initializeCommand"]; found {
		b.note("initializeCommand would run on the host, so it is never run; run it yourself if the build needs it")
	}

	workspace := filepath.Join(b.scratch, "workspace")
	folder := filepath.Join(workspace, devcontainer.Folder)
	remoteFeatures, err := b.writeConfiguration(c, folder)
	if err != nil {
		return err
	}

	args := []string{"build", "--workspace-folder", workspace, "--docker-path", string(b.engine), "--image-name", b.tag}
	if b.opts.Locked && remoteFeatures {
		args = append(args, "--experimental-frozen-lockfile") // Only newer versions know the name without that word.
	}
	if err := b.run(command(ctx, b.output, tool, args...)); err != nil || !remoteFeatures {
		return err
	}
	return b.keepLock(folder)
}

func (b *build) configurationFolder() string { return filepath.Dir(b.path(b.Recipe.File)) }

// writeConfiguration fills a .devcontainer folder, and reports whether any feature has to be downloaded.
func (b *build) writeConfiguration(c configuration, folder string) (remoteFeatures bool, err error) {
	project := devcontainer.Project{WorkspaceFolder: c.WorkspaceFolder, WorkspaceMount: c.WorkspaceMount}
	if len(c.ComposeFiles) > 0 {
		if err := b.takeService(&c, &project); err != nil {
			return false, err
		}
	}
	if err := cmp.Or(os.MkdirAll(folder, 0o700), b.settleImage(&c)); err != nil {
		return false, err
	}
	if remoteFeatures, err = b.copyFeatures(&c, folder); err != nil {
		return false, err
	}

	if lock, err := readFile(b.lockPath()); err == nil && !b.opts.Update {
		if err := os.WriteFile(filepath.Join(folder, lockName), lock, 0o600); err != nil {
			return false, err
		}
	}
	text, err := c.encode(project)
	if err != nil {
		return false, err
	}
	return remoteFeatures, os.WriteFile(filepath.Join(folder, "devcontainer.json"), text, 0o600)
}

// settleImage leaves c.Build with a Dockerfile, absolute paths, and the user's choices over the file's.
func (b *build) settleImage(c *configuration) (err error) {
	expand := devcontainer.Scope{Local: b.Folder, Host: os.LookupEnv}.Expand
	settings := &c.Build

	switch file := expand(cmp.Or(settings.Dockerfile, c.Dockerfile)); {
	case file != "":
		file = resolve(b.configurationFolder(), file)
		settings.Context = resolve(b.configurationFolder(), expand(cmp.Or(settings.Context, c.Context, filepath.Dir(file))))
		settings.Dockerfile, err = b.cleanDockerfile(file)
	case len(strings.Fields(expand(c.Image))) == 1:
		settings.Dockerfile, settings.Context = filepath.Join(b.scratch, "Dockerfile"), filepath.Join(b.scratch, "empty")
		err = errors.Join(os.Mkdir(settings.Context, 0o700),
			os.WriteFile(settings.Dockerfile, []byte("FROM "+expand(c.Image)+"\n"), 0o600))
	default:
		err = exit.Usage("%s names no image; give it one of image, build.dockerfile and dockerComposeFile", b.Recipe.File)
	}
	if err != nil {
		return err
	}

	if b.Recipe.Context != "" {
		settings.Context = b.path(b.Recipe.Context)
	}
	settings.Target = cmp.Or(b.Recipe.Target, settings.Target)
	args := map[string]devcontainer.Text{}
	for name, value := range settings.Args {
		args[name] = devcontainer.Text(expand(string(value)))
	}
	for name, value := range b.Recipe.Args {
		args[name] = devcontainer.Text(value)
	}
	settings.Args = args

	kept, dropped := sortOptions(settings.Options)
	if len(dropped) > 0 {
		b.note("%s in build.options could reach the host, and has no effect; `build --secret` lends a secret",
			strings.Join(dropped, ", "))
	}
	own, err := b.engineOptions(settings.Dockerfile)
	settings.Options = append(kept, own...)
	return err
}

// copyFeatures puts the local features into folder, as the command devcontainer takes them from nowhere else.
func (b *build) copyFeatures(c *configuration, folder string) (remote bool, err error) {
	if len(c.Features) > 0 && b.opts.Offline {
		return false, exit.Usage("the command devcontainer uses the network for any feature; build without --offline")
	}

	for _, id := range slices.Sorted(maps.Keys(c.Features)) {
		if !strings.HasPrefix(id, "./") && !strings.HasPrefix(id, "../") {
			remote = true
			continue
		}

		source := filepath.Join(b.configurationFolder(), id)
		inside, err := filepath.Rel(b.path(devcontainer.Folder), source)
		if err != nil || !filepath.IsLocal(inside) {
			return false, exit.Usage("the feature %s lies outside %s, which the specification forbids; move it there",
				id, devcontainer.Folder)
		}
		if err := copyFeature(source, filepath.Join(folder, inside)); err != nil {
			return false, exit.Usage("cannot read the feature %s: %v; check the path", id, err)
		}
		c.renameFeature(id, "./"+inside)
	}
	return remote, nil
}

// renameFeature replaces an id wherever the configuration has it.
func (c *configuration) renameFeature(from, to string) {
	for _, key := range []string{"features", "overrideFeatureInstallOrder"} {
		if text, found := c.keys[key]; found {
			c.keys[key] = bytes.ReplaceAll(text, raw(from), raw(to))
		}
	}
}

// copyFeature also mends the two files that every feature has, if an editor saved them with a mark or CRLF.
func copyFeature(source, target string) error {
	if err := os.CopyFS(target, os.DirFS(source)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}

	for _, name := range []string{"devcontainer-feature.json", "install.sh"} {
		path := filepath.Join(target, name)
		if text, err := readFile(filepath.Join(source, name)); err == nil {
			// The copy may be a link, through which nothing must be written.
			if err := errors.Join(os.Remove(path), os.WriteFile(path, text, 0o755)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *build) lockPath() string {
	if strings.HasPrefix(filepath.Base(b.Recipe.File), ".") {
		return filepath.Join(b.configurationFolder(), "."+lockName)
	}
	return filepath.Join(b.configurationFolder(), lockName)
}

// keepLock brings a new or changed lock of the features back into the project.
func (b *build) keepLock(folder string) error {
	lock, err := os.ReadFile(filepath.Join(folder, lockName))
	if old, _ := readFile(b.lockPath()); err != nil || bytes.Equal(old, lock) {
		return nil // Older versions of the command write none.
	}

	b.note("wrote %s, which pins the features; commit it", filepath.Base(b.lockPath()))
	return durable.WriteFile(b.configurationFolder(), b.lockPath(), lock, 0o644)
}
