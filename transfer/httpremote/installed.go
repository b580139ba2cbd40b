package httpremote

import (
	"context"
	"encoding/json"
	"errors"
	"net/url"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// maxInstalledSize is room for 100,000 packages.
const maxInstalledSize = 16 << 20

func (h hub) Installed(ctx context.Context, name string, id store.EnvID) (packages []wire.Package, err error) {
	if !h.announced.Has(wire.Installed) {
		return nil, errors.ErrUnsupported
	}

	data, err := h.readDocument(ctx, "installed/"+id.String()+"?"+url.Values{"name": {name}}.Encode(), maxInstalledSize)
	if err != nil {
		return nil, err
	}
	return packages, json.Unmarshal(data, &packages)
}
