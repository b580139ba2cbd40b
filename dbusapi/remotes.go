package dbusapi

import (
	"context"
	"errors"
)

// RemotesInterface is for trusting and maintaining remotes.
// docs/using/remotes.md and docs/using/signatures.md describe it.
const RemotesInterface = "org.karapace.Store1.Remotes"

// InitResult is the result of InitRemote.
type InitResult struct {
	Remote string `json:"remote"`
	// Created is false if the directory was a remote already, and for a server.
	Created bool `json:"created"`
}

// PruneOptions are the options of PruneRemote.
type PruneOptions struct {
	JobOptions
	RemoteOptions
	// Keep is how many versions of each name stay although no tag points at them.
	Keep   uint64 `json:"keep,omitempty"`
	DryRun bool   `json:"dry-run,omitempty"`
}

// PruneResult tells what PruneRemote deleted, or in a dry run what it would.
type PruneResult struct {
	Remote       string  `json:"remote"`
	DryRun       bool    `json:"dry_run"`
	Environments []EnvID `json:"environments"`
	Layers       uint64  `json:"layers"`
	Objects      uint64  `json:"objects"`
	FreedBytes   uint64  `json:"freed_bytes"`
	Outcome
}

// CompactOptions are the options of CompactRemote.
type CompactOptions struct {
	JobOptions
	RemoteOptions
}

// CompactResult is the result of CompactRemote.
type CompactResult struct {
	Remote      string `json:"remote"`
	BytesBefore uint64 `json:"bytes_before"`
	BytesAfter  uint64 `json:"bytes_after"`
	Outcome
}

// TagEvent is one change to a tag.
type TagEvent struct {
	Tag string `json:"tag"`
	// EnvID is "" if the tag was deleted, and Previous if it was new.
	EnvID    EnvID  `json:"env_id"`
	Previous EnvID  `json:"previous"`
	By       string `json:"by"`
	At       string `json:"at"`
}

// Signing is what is configured about signatures for a remote.
type Signing struct {
	// Remote is "" for a location that is not configured.
	Remote string `json:"remote"`
	URL    string `json:"url"`
	// Required says that only tags signed by one of Keys are followed.
	Required bool         `json:"required"`
	Keys     []TrustedKey `json:"keys"`
	// SigningKey is the file of the key that signs pushes, or "". It is a file: URL if the path is not plain text.
	SigningKey string `json:"signing_key"`
}

// TrustedKey is one line of a remote's allowed signers.
type TrustedKey struct {
	Name        string `json:"name"`
	Fingerprint string `json:"fingerprint"`
	Type        string `json:"type"`
	Options     string `json:"options"`
}

// UntrustOptions are the options of Untrust. Exactly one must be set.
type UntrustOptions struct {
	// Keys are fingerprints or names.
	Keys []string `json:"keys,omitempty"`
	// All withdraws every key, and stops requiring signatures.
	All bool `json:"all,omitempty"`
}

// Statement is what to sign for a push, as `ssh-keygen -Y sign -n NAMESPACE` does.
type Statement struct {
	Text      string `json:"text"`
	Namespace string `json:"namespace"`
	// SignedAt goes into PushOptions with the signature.
	SignedAt string `json:"signed_at"`
}

// InitRemote starts a directory remote, also where one has been before and is gone.
func (c *Client) InitRemote(ctx context.Context, opts RemoteOptions) (InitResult, error) {
	return call[InitResult](ctx, c, RemotesInterface+".Init", opts)
}

// PruneRemote deletes from a directory or a registry what no tag needs.
func (c *Client) PruneRemote(ctx context.Context, opts PruneOptions) (*Job[PruneResult], error) {
	return start[PruneResult](ctx, c, RemotesInterface+".Prune", opts)
}

// CompactRemote makes a directory keep only compressed objects and deltas.
func (c *Client) CompactRemote(ctx context.Context, opts CompactOptions) (*Job[CompactResult], error) {
	return start[CompactResult](ctx, c, RemotesInterface+".Compact", opts)
}

// TagHistory lists the changes to one tag, or to all if tag is "", newest first.
func (c *Client) TagHistory(ctx context.Context, tag string, opts RemoteOptions) ([]TagEvent, error) {
	return call[[]TagEvent](ctx, c, RemotesInterface+".TagHistory", tag, opts)
}

// Signing returns a remote's settings for signatures. A daemon of release 0.1.0 has none.
func (c *Client) Signing(ctx context.Context, remote string) (Signing, error) {
	signing, err := call[Signing](ctx, c, RemotesInterface+".Signing", remote)
	if errors.Is(err, unknownMethod) {
		return Signing{}, nil
	}
	return signing, err
}

// Trust makes a remote's tags need a signature. keys is public keys or allowed signers, one to a line.
func (c *Client) Trust(ctx context.Context, remote, keys string) (Signing, error) {
	return call[Signing](ctx, c, RemotesInterface+".Trust", remote, keys)
}

// Untrust withdraws keys.
func (c *Client) Untrust(ctx context.Context, remote string, opts UntrustOptions) (Signing, error) {
	return call[Signing](ctx, c, RemotesInterface+".Untrust", remote, opts)
}

// SetSigningKey has pushes to a remote signed with the key at an absolute path, or unsigned if that is "".
func (c *Client) SetSigningKey(ctx context.Context, remote, path string) (Signing, error) {
	return call[Signing](ctx, c, RemotesInterface+".SetSigningKey", remote, path)
}

// Statement returns what to sign for a push of env under tag, which may be "" as in PushOptions.
func (c *Client) Statement(ctx context.Context, env, tag string) (Statement, error) {
	return call[Statement](ctx, c, RemotesInterface+".Statement", env, tag)
}
