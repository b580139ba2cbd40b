package distribution

import (
	"context"
	"io"
	"net/http"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"karapace.org/karapace/internal/transport"
)

// PutKnown stores a blob whose digest is known beforehand, and reports false if the repository has it already.
func (r *Repository) PutKnown(ctx context.Context, digest v1.Hash, content io.Reader) (stored bool, err error) {
	exists := transport.Request{Method: http.MethodHead, URL: r.address("blobs/" + digest.String())}
	if _, err := r.client.Call(ctx, exists); err == nil {
		return false, nil
	}

	_, err = r.PutStream(ctx, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
	return err == nil, err
}
