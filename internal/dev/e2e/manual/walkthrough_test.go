// Package manual_test holds the manual to what it says: its walk-through runs, and its links lead somewhere.
package manual_test

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/static"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"karapace.org/karapace/internal/dev/rig"
)

// files has the path of each file and folder of the repository, and the text of those in Markdown.
// It is read before the tests give up root, since the source tree may be closed to other users.
var files = map[string]string{}

func TestMain(m *testing.M) {
	repository := os.DirFS("../../../..")
	err := fs.WalkDir(repository, ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasPrefix(path, ".git/") {
			return fs.SkipDir
		}
		var text []byte
		if err == nil && strings.HasSuffix(path, ".md") {
			text, err = fs.ReadFile(repository, path)
		}
		files[path] = string(text)
		return err
	})
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}

	rig.SharedDebian.Prepare()
	os.Exit(rig.MainWithRange(m, rig.Setup{Programs: []string{"karapaced", "karapacectl"}}))
}

// mirrorOfDebian returns a registry on loopback that has the tests' Debian tree as the official image.
func mirrorOfDebian(t *testing.T) *rig.Server {
	tar, err := os.ReadFile(rig.SharedDebian.Tar(t))
	rig.Check(t, err)
	base := mutate.ConfigMediaType(mutate.MediaType(empty.Image, types.OCIManifestSchema1), types.OCIConfigJSON)
	image, err := mutate.AppendLayers(base, static.NewLayer(tar, types.OCIUncompressedLayer))
	rig.Check(t, err)

	registry := rig.NewRegistry(t)
	tag, err := name.NewTag(registry.Address + "/library/debian:bookworm")
	rig.Check(t, err)
	rig.Check(t, remote.Write(tag, image))
	return registry
}

var block = regexp.MustCompile("(?s)```(sh|output)\n(.*?)```")

// The sh blocks run in one shell. An output block has lines that the block before it must print.
func TestTheWalkThroughWorksAsWritten(t *testing.T) {
	rig.RequireRange(t)
	m := rig.NewBareMachine(t)
	m.Env = append(m.Env, "KARAPACE_IMAGE_MIRROR="+mirrorOfDebian(t).URL())
	m.StartBus()

	var script strings.Builder
	for _, match := range block.FindAllStringSubmatch(files["docs/using/walkthrough.md"], -1) {
		if match[1] == "sh" {
			fmt.Fprintf(&script, "{\n%s} >~/output\ncat ~/output\n", match[2])
			continue
		}
		for line := range strings.Lines(match[2]) {
			fmt.Fprintf(&script, "grep -qF '%s' ~/output\n", strings.TrimSpace(line))
		}
	}

	rig.Run(t, m.Command("bash", "-exo", "pipefail", "-c", script.String())).Expect(0, "hello is gone")
}
