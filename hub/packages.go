package hub

import (
	"net/http"

	"karapace.org/karapace/hub/internal/bundles"
	"karapace.org/karapace/hub/internal/maven"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/npm"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/cnab"
)

// packagesConfig holds the configuration sections of the package protocols.
type packagesConfig struct {
	Npm   mirroredConfig `toml:"npm"`
	Maven mirroredConfig `toml:"maven"`
	CNAB  bundles.Config `toml:"cnab"`
}

type mirroredConfig struct {
	Upstream *mirror.Config `toml:"upstream"`
}

// mountPackages adds the routes of the package protocols, and puts the headers
// that they announce on GET / into announce.
func (h *hub) mountPackages(announce http.Header) (err error) {
	c := h.config
	host := mirror.Host{Store: h.store, Log: h.log, Stall: c.Limits.Stall.Duration, Resolve: c.path}
	packages, artifacts := &npm.Server{Store: h.store, Book: h.book}, &maven.Server{Store: h.store}
	if packages.Mirror, err = mirror.New(c.Npm.Upstream, npm.Protocol, host); err != nil {
		return err
	}
	if artifacts.Mirror, err = mirror.New(c.Maven.Upstream, maven.Protocol, host); err != nil {
		return err
	}
	repositories, err := bundles.New(h.store, c.CNAB, c.path)
	if err != nil {
		return err
	}
	packages.Mount(h.front)
	artifacts.Mount(h.front)
	repositories.Mount(h.front)
	search.Server{Offers: repositories.Offers, Sources: []search.Source{
		packages.Source(), artifacts.Source(), repositories.Source(),
		search.Tagged(h.store, storage.Environments, func(string) string { return "/registry" }),
		search.Tagged(h.store, storage.Images, func(repo string) string { return "/v2/" + repo + "/tags/list" }),
	}}.Mount(h.front)
	// Assigned directly, so that it keeps the specification's capitals.
	announce[cnab.CapabilitiesHeader] = []string{repositories.Capabilities()}
	return nil
}
