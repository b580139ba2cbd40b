package server

import (
	"net/http"

	"go.opentelemetry.io/otel/trace"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/bundles"
	"karapace.org/karapace/hub/internal/envs"
	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/maven"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/npm"
	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/hub/internal/web"
	"karapace.org/karapace/internal/cnab"
)

// routes returns the front with every protocol mounted behind it.
func (h *Hub) routes(
	environments *envs.Server, peers *peer.Server, tracer trace.Tracer, open bool,
) (*front.Front, error) {
	c := h.Config

	policy, err := access.LoadPolicy(c.Access.Policies, c.Access.Public)
	if err != nil {
		return nil, err
	}
	for _, doubt := range policy.Doubts {
		h.Log.Warn("a policy may not do what it seems to", "problem", doubt)
	}

	packages, err := h.packageServers()
	if err != nil {
		return nil, err
	}

	f := front.New(front.Options{
		Store:          h.Store,
		Book:           h.Book,
		Policy:         policy,
		Log:            h.Log,
		Audit:          h.Audit,
		Tracer:         tracer,
		PublicURL:      c.PublicURL,
		TrustedProxies: c.TrustedProxies,
		Open:           open,
		Rates:          c.Limits.Rates,
		Stall:          c.Limits.Stall.Duration,
		ReadOnly:       peers.ReadOnly,
	})

	// Anonymous pulls need the token flow, and that needs a URL that clients can reach.
	var challenge func(*front.Request) string
	if len(c.Access.Public) > 0 || c.PublicURL != "" {
		challenge = peer.Challenge
	}

	environments.Mount(f)
	peers.Images.Mount(f, challenge)
	peers.Mount(f)
	packages.npm.Mount(f)
	packages.maven.Mount(f)
	packages.bundles.Mount(f)

	finder := h.searchServer(packages)
	finder.Mount(f)
	h.webServer(peers, packages, finder.Sources).Mount(f, discovery(packages.bundles.Capabilities()))

	f.Handle(front.Own, "GET /health", h.health)
	return f, nil
}

// packageServers are the protocols that take no part in replication.
type packageServers struct {
	npm     *npm.Server
	maven   *maven.Server
	bundles *bundles.Server
}

func (h *Hub) packageServers() (packageServers, error) {
	c := h.Config
	host := mirror.Host{Store: h.Store, Log: h.Log, Stall: c.Limits.Stall.Duration, Resolve: c.Path}

	npmMirror, err := mirror.New(c.Npm.Upstream, npm.Protocol, host)
	if err != nil {
		return packageServers{}, err
	}

	mavenMirror, err := mirror.New(c.Maven.Upstream, maven.Protocol, host)
	if err != nil {
		return packageServers{}, err
	}

	bundleServer, err := bundles.New(h.Store, c.CNAB, c.Path)
	if err != nil {
		return packageServers{}, err
	}

	return packageServers{
		npm:     &npm.Server{Store: h.Store, Book: h.Book, Mirror: npmMirror},
		maven:   &maven.Server{Store: h.Store, Mirror: mavenMirror},
		bundles: bundleServer,
	}, nil
}

func (h *Hub) searchServer(packages packageServers) search.Server {
	images := search.Tagged(h.Store, storage.Images, func(repo string) string { return "/v2/" + repo + "/tags/list" })

	return search.Server{
		Images: images,
		Offers: packages.bundles.Offers,
		Sources: []search.Source{
			packages.npm.Source(),
			packages.maven.Source(),
			packages.bundles.Source(),
			search.Tagged(h.Store, storage.Environments, func(string) string { return "/registry" }),
			images,
		},
	}
}

func (h *Hub) webServer(peers *peer.Server, packages packageServers, sources []search.Source) *web.Server {
	return &web.Server{
		Log:          h.Log,
		Store:        h.Store,
		Book:         h.Book,
		Peers:        peers,
		Environments: summary.Source{Store: h.Store},
		Sources:      sources,
		Overviews: map[storage.Protocol]overview.Source{
			storage.Images: peers.Images,
			npm.Protocol:   packages.npm,
			maven.Protocol: packages.maven,
			search.Bundles: packages.bundles,
		},
	}
}

// discovery answers GET / with the document from which clients learn the hub's extensions.
func discovery(bundleCapabilities string) front.Handler {
	return func(w http.ResponseWriter, _ *front.Request) error {
		// Assigned directly, so that it keeps the specification's capitals.
		w.Header()[cnab.CapabilitiesHeader] = []string{bundleCapabilities}
		return front.WriteJSON(w, http.StatusOK, envs.Announcement())
	}
}

func (h *Hub) health(w http.ResponseWriter, r *front.Request) error {
	if err := h.Store.Ping(r.Context()); err != nil {
		h.Log.Error("the index does not answer", "error", err)
		return front.Errorf(http.StatusServiceUnavailable, "the hub's index does not answer; see the hub's log")
	}

	return front.WriteJSON(w, http.StatusOK, struct {
		Status string `json:"status"`
	}{"ok"})
}
