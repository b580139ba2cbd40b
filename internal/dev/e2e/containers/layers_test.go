package containers_test

import (
	"archive/tar"
	"fmt"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

// addLayers puts more on the image oci:image:v1. Each adds a file of another user, and deletes the one before.
func (d desk) addLayers(count int) {
	for i := range count {
		file, err := os.Create(d.Path(fmt.Sprintf("shop/layer-%03d.tar", i)))
		rig.Check(d.t, err)
		layer := tar.NewWriter(file)
		for name := range strings.FieldsSeq(fmt.Sprintf("data/.wh.step-%d data/step-%d kept-%[2]d", i-1, i)) {
			rig.Check(d.t, layer.WriteHeader(&tar.Header{Name: name, Mode: 0o640, Uid: 70, Gid: 1000}))
		}
		rig.Check(d.t, layer.Close())
		rig.Check(d.t, file.Close())
	}
	d.sh("for layer in layer-*.tar; do umoci raw add-layer --image image:v1 $layer; done").Expect(0)
}

// Neither podman nor docker stacks that many.
func TestPodmanRunsAnExportOfManyLayers(t *testing.T) {
	t.Parallel()
	rig.Require(t, "umoci")
	d := newDesk(t)
	d.sh("podman push -q localhost/base oci:image:v1; podman rmi -af").Expect(0)
	d.addLayers(130)
	d.sh("karapacectl import oci:image:v1 shop --keep-owners").Expect(0)
	rig.Equal(t, len(rig.JSON[dbusapi.Details](d.Machine, "inspect", "shop").DependencyLayers), 130)

	const look = `sh -c 'stat -c "%n %u:%g %a" /data/step-* /kept-*; ls -A /data'`
	want := d.sh("karapacectl run shop -- "+look).Expect(0, "/data/step-129 70:1000 640").Stdout
	rig.Equal(t, strings.Count(want, "step-"), 2)
	rig.Equal(t, strings.Count(want, "kept-"), 130)

	rig.Equal(t, rig.JSON[dbusapi.ImageResult](d.Machine, "export", "shop", "oci:"+d.Path("out")).Layers, 1)
	d.prints("podman run --rm -q oci:"+d.Path("out")+" "+look, want)
}
