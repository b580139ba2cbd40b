package hubtest

import (
	"fmt"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
)

// ManifestType is the header for putting an Image's manifest.
const ManifestType = "Content-Type: application/vnd.oci.image.manifest.v1+json"

// Image is an OCI image with one layer.
type Image struct{ Config, Layer, Manifest []byte }

// SHA256 returns the OCI digest of data.
func SHA256(data []byte) string { return storage.SHA256.Sum(data).String() }

func descriptor(kind string, data []byte) string {
	return fmt.Sprintf(`{"mediaType":"application/vnd.oci.image.%s","digest":%q,"size":%d}`, kind, SHA256(data), len(data))
}

// NewImage returns an image whose layer is the given bytes.
func NewImage(layer []byte) Image {
	config := fmt.Appendf(nil, `{"architecture":"amd64","os":"linux","rootfs":{"type":"layers","diff_ids":[%q]}}`, SHA256(layer))
	return Image{config, layer, fmt.Appendf(nil, `{"schemaVersion":2,"mediaType":"application/vnd.oci.image.manifest.v1+json","config":%s,"layers":[%s]}`,
		descriptor("config.v1+json", config), descriptor("layer.v1.tar", layer))}
}

// Digest returns the digest of the manifest.
func (i Image) Digest() string { return SHA256(i.Manifest) }

// About returns the image with another as its subject, as a signature has.
func (i Image) About(subject Image) Image {
	i.Manifest = fmt.Appendf(nil, `{"subject":%s,%s`, descriptor("manifest.v1+json", subject.Manifest), i.Manifest[1:])
	return i
}

// StartUpload returns the location of a new upload.
func (c Client) StartUpload(repo string) string {
	c.t.Helper()
	return c.Do(http.MethodPost, "/v2/"+repo+"/blobs/uploads/", nil).Expect(http.StatusAccepted).Header.Get("Location")
}

// PushBlob uploads one blob.
func (c Client) PushBlob(repo string, data []byte) {
	c.t.Helper()
	location, separator := c.StartUpload(repo), "?"
	if strings.Contains(location, "?") {
		separator = "&"
	}
	c.Do(http.MethodPut, location+separator+"digest="+SHA256(data), data).Expect(http.StatusCreated)
}

// PutManifest sends an image's manifest under a tag or its digest.
func (c Client) PutManifest(repo, reference string, image Image) Response {
	return c.Do(http.MethodPut, "/v2/"+repo+"/manifests/"+reference, image.Manifest, ManifestType)
}

// PushImage uploads all of an image.
func (c Client) PushImage(repo, reference string, image Image) {
	c.t.Helper()
	c.PushBlob(repo, image.Config)
	c.PushBlob(repo, image.Layer)
	c.PutManifest(repo, reference, image).Expect(http.StatusCreated)
}

// PullImage ends the test unless all of an image comes back.
func (c Client) PullImage(repo, reference string, image Image) {
	c.t.Helper()
	c.Get("/v2/"+repo+"/manifests/"+reference).Expect(http.StatusOK, string(image.Manifest))
	for _, data := range [][]byte{image.Config, image.Layer} {
		c.Get("/v2/"+repo+"/blobs/"+SHA256(data)).Expect(http.StatusOK, string(data))
	}
}
