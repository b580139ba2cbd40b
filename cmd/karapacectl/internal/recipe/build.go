package recipe

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/devcontainer"
)

// build is one run of Build.
type build struct {
	Project
	opts   dbusapi.BuildOptions
	output io.Writer
	engine Engine
	// scratch is a private folder that lasts as long as the build.
	scratch string
	// tag keeps the image, and so the engine's cache, until the next build of the same file.
	tag   string
	notes []string
}

// Build makes the image of the project's recipe, and writes what the tools print to output.
// It returns notes for the user.
func (p Project) Build(ctx context.Context, opts dbusapi.BuildOptions, output io.Writer) (Image, []string, error) {
	if err := check(opts); err != nil {
		return Image{}, nil, err
	}
	engine, err := FindEngine()
	if err != nil {
		return Image{}, nil, fmt.Errorf("cannot build %s: %w", p.Recipe.File, err)
	}
	// Secrets go there, so a folder in memory is best.
	scratch, err := os.MkdirTemp(os.Getenv("XDG_RUNTIME_DIR"), "karapace-build-")
	if err != nil {
		if scratch, err = os.MkdirTemp("", "karapace-build-"); err != nil {
			return Image{}, nil, err
		}
	}
	defer os.RemoveAll(scratch)

	b := &build{Project: p, opts: opts, output: output, engine: engine, scratch: scratch}
	b.tag = fmt.Sprintf("localhost/karapace-build:%.8x", sha256.Sum256([]byte(p.path(p.Recipe.File))))
	if devcontainer.IsConfiguration(p.Recipe.File) {
		err = b.devContainer(ctx)
	} else {
		err = b.dockerfile(ctx)
	}
	if err := cmp.Or(ctx.Err(), err); err != nil {
		return Image{}, b.notes, err
	}

	if opts.Locked {
		b.note("--locked does not pin what %s downloads; name its base by digest, and its packages by version", p.Recipe.File)
	}
	image, err := engine.inspect(ctx, b.tag, output)
	return image, b.notes, err
}

var secretName = regexp.MustCompile(`^\w[\w.-]*$`)

// check refuses what the daemon would, before the engine has worked in vain.
func check(opts dbusapi.BuildOptions) error {
	if opts.Update && (opts.Locked || opts.Offline) {
		return exit.Usage("--update takes the newest of everything, so it goes with neither --locked nor --offline")
	}
	for _, secret := range opts.Secrets {
		if !secretName.MatchString(secret.Name) {
			return exit.Usage("a secret's name has only letters, digits, '.', '_' and '-'; correct --secret")
		}
	}
	return nil
}

func (b *build) note(format string, args ...any) {
	b.notes = append(b.notes, fmt.Sprintf(format, args...))
}

func (b *build) dockerfile(ctx context.Context) error {
	file, err := b.cleanDockerfile(b.path(b.Recipe.File))
	if err != nil {
		return err
	}
	options, err := b.engineOptions(file)
	if err != nil {
		return err
	}

	args := append([]string{"build", "--file", file, "--tag", b.tag}, options...)
	if b.Recipe.Target != "" {
		args = append(args, "--target", b.Recipe.Target)
	}
	for _, name := range slices.Sorted(maps.Keys(b.Recipe.Args)) {
		args = append(args, "--build-arg", name+"="+b.Recipe.Args[name])
	}
	args = append(args, b.path(cmp.Or(b.Recipe.Context, filepath.Dir(b.Recipe.File))))
	return b.run(command(ctx, b.output, string(b.engine), args...))
}

func (b *build) run(tool *exec.Cmd) error {
	name := filepath.Base(tool.Path)
	fmt.Fprintf(b.output, "==> %s, with %s\n", b.Recipe.File, name)
	if err := tool.Run(); err != nil {
		return fmt.Errorf("%s could not build %s (%w); its output above says why", name, b.Recipe.File, err)
	}
	return nil
}

// cleanDockerfile returns the path of the file, or of a copy without the byte-order mark or the CRLF that it has.
func (b *build) cleanDockerfile(path string) (string, error) {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		_, err = readFile(path)
		return "", err
	}
	raw, _ := os.ReadFile(path)
	text, err := readFile(path)
	if err != nil || bytes.Equal(raw, text) {
		return path, nil // A legacy code page in a comment does not trouble the engine.
	}

	copied := filepath.Join(b.scratch, "Dockerfile")
	if ignored, err := readFile(path + ".dockerignore"); err == nil {
		if err := os.WriteFile(copied+".dockerignore", ignored, 0o600); err != nil {
			return "", err
		}
	}
	return copied, os.WriteFile(copied, text, 0o600)
}

// localBase matches a Dockerfile whose base is in no registry, so that a pull would fail.
var localBase = regexp.MustCompile(`(?im)^\s*(FROM|ARG)\s.*\blocalhost/`)

// engineOptions are the user's choices, as options of the engine's build.
func (b *build) engineOptions(dockerfile string) (options []string, err error) {
	if text, _ := readFile(dockerfile); b.opts.Update && !localBase.Match(text) {
		options = []string{"--pull"}
	} else if b.opts.Offline && b.engine.isPodman() {
		options = []string{"--pull=never"}
	}
	if b.engine.isPodman() {
		options = append(options, "--format=docker", "--layers") // Its own format drops SHELL instructions.
	}
	if b.opts.Offline {
		options = append(options, "--network=none")
	}
	if b.opts.NoCache {
		options = append(options, "--no-cache")
	}

	for i, secret := range b.opts.Secrets {
		file := filepath.Join(b.scratch, fmt.Sprint("secret-", i))
		if err := os.WriteFile(file, secret.Content, 0o600); err != nil {
			return nil, err
		}
		// Without the type, podman takes the path for a variable's name if there is a variable called like the secret.
		options = append(options, fmt.Sprintf("--secret=id=%s,type=file,src=%s", secret.Name, file))
	}
	return options, nil
}
