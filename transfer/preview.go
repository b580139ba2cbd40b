package transfer

import (
	"context"
	"errors"
	"os"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/internal/ability"
	"karapace.org/karapace/transfer/wire"
)

// This file has the ways to look into an environment without pulling it. Nothing that they give has been verified.

// Installed returns the packages that a hub has found in a version of a name.
// For any other remote the error is an errors.ErrUnsupported.
func (c *Client) Installed(ctx context.Context, name string, id store.EnvID) ([]wire.Package, error) {
	lister, ok := c.remote.(ability.PackageLister)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	return RetryPatiently(ctx, func() ([]wire.Package, error) { return lister.Installed(ctx, name, id) })
}

// OpenObject gives random access to a directory's object. For any other remote the error is an errors.ErrUnsupported.
func (c *Client) OpenObject(digest store.Digest) (*os.File, error) {
	keeper, ok := c.remote.(DeltaKeeper)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	return keeper.OpenObject(digest)
}
