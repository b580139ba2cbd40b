package dbusapi

import (
	"context"
	"os"
)

// BundlesInterface moves CNAB bundles and searches remotes. See docs/hub/cnab.md and docs/hub/search.md.
const BundlesInterface = Interface + ".Bundles"

// PushBundleOptions are the options of PushBundle.
type PushBundleOptions struct {
	JobOptions
	RemoteOptions
}

// PullBundleOptions are the options of PullBundle.
type PullBundleOptions struct {
	JobOptions
	RemoteOptions
	// Thin takes the descriptor alone, even of a thick bundle.
	Thin bool `json:"thin,omitempty"`
	// Keyring holds OpenPGP public keys, which replace those in the daemon's keyring.asc.
	Keyring         []byte `json:"keyring,omitempty"`
	IgnoreSignature bool   `json:"ignore-signature,omitempty"`
}

// BundleResult is the result of PushBundle and PullBundle.
type BundleResult struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	// Digest is the descriptor's SHA-256, in hex.
	Digest    string `json:"digest"`
	Thick     bool   `json:"thick"`
	SizeBytes uint64 `json:"size_bytes"`
	Remote    string `json:"remote"`
	// Protocol is smart, simple or directory.
	Protocol string `json:"protocol"`
	// Signer is the fingerprint of the key whose signature a pull has checked, or empty.
	Signer string `json:"signer"`
	Outcome
}

// SearchResult is the result of Search.
type SearchResult struct {
	Results []Found `json:"results"`
	// Failures has a message for each remote that did not answer in full.
	Failures []string `json:"failures"`
}

// Found is one repository that a search found.
type Found struct {
	Remote string `json:"remote"`
	// Kind is bundle, environment, image, npm or maven.
	Kind        string `json:"kind"`
	Name        string `json:"name"`
	Version     string `json:"version"`
	Description string `json:"description"`
	URL         string `json:"url"`
}

// PushBundle sends a thin or a thick bundle to a remote. source may be closed when it returns.
func (c *Client) PushBundle(ctx context.Context, source *os.File, opts PushBundleOptions) (*Job[BundleResult], error) {
	return start[BundleResult](ctx, c, BundlesInterface+".PushBundle", source, opts)
}

// PullBundle writes NAME[@VERSION], or a repository's URL[@VERSION], to dest once
// all of it has been checked. dest may be closed when it returns.
func (c *Client) PullBundle(
	ctx context.Context, ref string, dest *os.File, opts PullBundleOptions,
) (*Job[BundleResult], error) {
	return start[BundleResult](ctx, c, BundlesInterface+".PullBundle", ref, dest, opts)
}

// Search asks one remote, or with none named every configured one. It fails only if none answers.
func (c *Client) Search(ctx context.Context, query string, opts RemoteOptions) (SearchResult, error) {
	return call[SearchResult](ctx, c, BundlesInterface+".Search", query, opts)
}
