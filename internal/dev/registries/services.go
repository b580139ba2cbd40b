// Package registries has stand-ins for hosted OCI registries, on loopback.
//
// A stand-in is a front that logs in, refuses and redirects as a service does, before a
// plain registry: the one in memory.go, or the real docker-registry. Each Service names
// where its behaviour was read. None was compared with the live service; the end-to-end
// tests check instead that skopeo, which works with all of them, works with each.
package registries

import "net/http"

// The one account that every stand-in knows.
const (
	Username = "robot"
	Password = "s3cret-password"
)

// Service is how a hosted registry differs from a plain one.
type Service struct {
	Name string

	// TokenPath is where its token service is. Without one, it takes the password with each request.
	TokenPath string
	// BasicOnceLoggedIn makes every challenge to a request with credentials a Basic one, with no scope.
	BasicOnceLoggedIn bool
	// RootScope is a scope that the challenge of /v2/ names, for no real repository.
	RootScope string
	// KnownActions, if set, are all that a scope may have.
	KnownActions []string
	// DeleteAction is what a token needs to delete a manifest.
	DeleteAction string
	// HidesMissing is what a token that only reads a repository that does not exist runs into:
	// 401 from the registry, or 403 from the token service. With 0, the registry says 404.
	HidesMissing int

	// Repositories, if set, are all that there can be. A push creates none.
	Repositories []string
	// ConfigTypes and LayerTypes, if set, are all the media types that a manifest may use.
	ConfigTypes, LayerTypes []string
	// ChecksImageConfig refuses an image's config that lacks a field that the specification requires.
	ChecksImageConfig bool
	// NestsDetail puts the explanation of a refused manifest in an object, and not in a string.
	NestsDetail bool

	RefusesDeletes bool
	ImmutableTags  bool
	// RedirectsBlobs sends downloads to an object store, which refuses a request with credentials.
	RedirectsBlobs bool
	// TagPageSize, if set, is the most tags in one answer.
	TagPageSize int
}

const (
	imageConfig = "application/vnd.oci.image.config.v1+json"
	tarLayer    = "application/vnd.oci.image.layer.v1.tar"
)

var (
	// Harbor follows its source: src/server/middleware/v2auth and src/server/registry/manifest.go.
	Harbor = Service{Name: "Harbor", TokenPath: "/service/token", BasicOnceLoggedIn: true, DeleteAction: "delete"}

	// Quay follows its source: endpoints/v2/v2auth.py, endpoints/v2/tag.py and image/oci. It has
	// the lists of media types that a release enforces unless it is told to ignore unknown ones.
	Quay = Service{
		Name: "Quay", TokenPath: "/v2/auth", KnownActions: []string{"pull", "push", "*"}, DeleteAction: "push",
		HidesMissing: http.StatusUnauthorized, TagPageSize: 2, RedirectsBlobs: true,
		ConfigTypes:       []string{imageConfig, "application/vnd.cncf.helm.config.v1+json"},
		LayerTypes:        []string{tarLayer, tarLayer + "+gzip", tarLayer + "+zstd"},
		ChecksImageConfig: true, NestsDetail: true,
	}

	// GitLab follows its registry's source and its page of supported media types. The page says
	// that layers are checked too and the source only warns of them; this takes the stricter.
	GitLab = Service{
		Name: "GitLab", TokenPath: "/jwt/auth", DeleteAction: "delete", RedirectsBlobs: true,
		ConfigTypes: []string{imageConfig, "application/vnd.oci.empty.v1+json", "application/vnd.unknown.config.v1+json"},
		LayerTypes:  []string{tarLayer, tarLayer + "+gzip", "application/octet-stream", "application/json"},
	}

	// GHCR has no public source. This follows the answers that its users have reported.
	GHCR = Service{
		Name: "GHCR", TokenPath: "/token", RootScope: "repository:user/image:pull", DeleteAction: "push",
		HidesMissing: http.StatusForbidden, RefusesDeletes: true, RedirectsBlobs: true,
	}

	// ECR has no public source. This follows the answers that its users have reported.
	ECR = Service{Name: "ECR", Repositories: []string{"team/envs", "team/base"}, RedirectsBlobs: true}

	// DockerHub follows its documentation of pull limits, and the answers that its users have reported.
	DockerHub = Service{
		Name: "Docker Hub", TokenPath: "/token", DeleteAction: "delete",
		HidesMissing: http.StatusUnauthorized, RefusesDeletes: true, RedirectsBlobs: true,
	}

	// All are the services that have a stand-in.
	All = []Service{Harbor, Quay, GitLab, GHCR, ECR, DockerHub}
)
