package commands

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/recipe"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/internal/packagedb"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store/durable"
)

// manifestTemplate takes the image and the packages.
const manifestTemplate = `# This project's development environment. "karapacectl build" makes it, and
# "karapacectl enter" opens it. Commit this file and karapace.lock.
manifest_version = 1

[base]
# A distribution, docker://IMAGE, oci:DIR, the path or URL of a tar, env:NAME,
# or the path of a Dockerfile or a devcontainer.json.
image = %s

[system]
# The distribution's packages, such as "git" or "make".
packages = [%s]

# Variables, for the steps below and for all that runs inside.
# [env]
# PATH = "/opt/tools/bin:$PATH"

# Steps run in their order, after the packages. Each is cached.
# [[step]]
# copy = "tools"
# to = "/opt/tools"
#
# [[step]]
# run = "/opt/tools/setup.sh"
`

func newCommand() *cli.Command {
	return &cli.Command{
		Name: "new", Usage: "write a karapace.toml to start from, in the current folder", Category: making,
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "image", Usage: "start from the base `IMAGE`", Value: "debian"},
			&cli.StringSliceFlag{Name: "package", Usage: "install `PACKAGE`; may be repeated"},
			&cli.BoolFlag{Name: "force", Aliases: []string{"f"}, Usage: "replace a karapace.toml that is there"},
		},
		Action: local(runNew),
	}
}

func runNew(in *invocation) error {
	text, err := newManifest(in.String("image"), in.StringSlice("package"))
	if err != nil {
		return err
	}

	if _, err := os.Lstat(recipe.ManifestName); err == nil && !in.Bool("force") {
		return dbusapi.AlreadyExists.With("there is a %s here already; edit it, or replace it with --force", recipe.ManifestName)
	}
	if err := durable.WriteFile(".", recipe.ManifestName, []byte(text), 0o644); err != nil {
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			err = cause.Err
		}
		return fmt.Errorf("cannot write %s: %w; the current folder must be writable, and have room", recipe.ManifestName, err)
	}

	written := struct {
		File string `json:"file"`
	}{recipe.ManifestName}
	return show(in, written, func() { ui.Say("wrote %s; edit it, then run `karapacectl build`", recipe.ManifestName) })
}

func newManifest(image string, packages []string) (string, error) {
	image = baseimage.WithCurrentRelease(strings.TrimSpace(image))

	var quoted []string
	for _, value := range append([]string{image}, packages...) {
		if strings.TrimSpace(value) == "" || printable.String(value) != value {
			return "", exit.Usage("%q is not the name of an image or a package; correct it", value)
		}
		// For printable text, Go's quoting is also TOML's.
		quoted = append(quoted, strconv.Quote(value))
	}

	if _, err := baseimage.Parse(image); err != nil {
		return "", exit.Usage("--image: %v", err)
	}
	for _, request := range packages {
		if err := packagedb.CheckRequest(strings.TrimSpace(request)); err != nil {
			return "", exit.Usage("--package: %v; correct it", err)
		}
	}
	return fmt.Sprintf(manifestTemplate, quoted[0], strings.Join(quoted[1:], ", ")), nil
}
