package web

import (
	"fmt"
	"html"
	"net/url"
	"strings"

	"karapace.org/karapace/hub/internal/storage"
)

// kind is how the pages speak of one protocol's repositories.
type kind struct {
	Protocol storage.Protocol
	// Slug names it in addresses, as /search does in its results.
	Slug string
	// One and Many label it, and Version is what its versions are called.
	One, Many, Version string

	// use says how a client gets one version.
	use func(hub site, name, version string) []snippet
}

// site is the hub as a client is to name it.
type site struct {
	url, host string
	// user is who is to log in. It is empty on a hub without accounts.
	user string
}

// firstTime makes the hub one of the client's remotes. Without --username the client would ask for a token.
func (hub site) firstTime() snippet {
	if hub.user == "" {
		return snippet{"The first time, add the hub", "karapacectl remote add team " + shellWord(hub.url)}
	}
	return snippet{
		"The first time, log in with your password",
		"karapacectl login --username " + shellWord(hub.user) + " " + shellWord(hub.url),
	}
}

// snippet is text to copy.
type snippet struct{ Title, Text string }

var kinds = []kind{
	{storage.Environments, "environment", "Environment", "Environments", "Tag", useEnvironment},
	{storage.Images, "image", "Image", "Images", "Tag", useImage},
	{"npm", "npm", "npm", "npm", "Version", useNpm},
	{"maven", "maven", "Maven", "Maven", "Version", useMaven},
	{"cnab", "bundle", "Bundle", "Bundles", "Version", useBundle},
}

func kindOf(protocol storage.Protocol) kind {
	for _, k := range kinds {
		if k.Protocol == protocol {
			return k
		}
	}
	return kind{Protocol: protocol, One: string(protocol), Many: string(protocol)}
}

func kindBySlug(slug string) (kind, bool) {
	for _, k := range kinds {
		if k.Slug == slug {
			return k, true
		}
	}
	return kind{}, false
}

// readableQuery undoes escapes that a query does not need.
var readableQuery = strings.NewReplacer("%2F", "/", "%40", "@")

// linkTo returns a repository's page. The name is in the query because a browser
// would rewrite a path with some of the names that environments can have.
func linkTo(repo storage.Repo) string {
	return "/ui/" + kindOf(repo.Protocol).Slug + "?name=" + readableQuery.Replace(url.QueryEscape(repo.Name))
}

// argument ends the flags before text that would read as one.
func argument(text string) string {
	if strings.HasPrefix(text, "-") {
		return "-- " + shellWord(text)
	}
	return shellWord(text)
}

func useEnvironment(hub site, name, tag string) []snippet {
	remote := shellWord(hub.url)
	return []snippet{
		{"Pull it", "karapacectl pull --remote " + remote + " " + argument(name+"@"+tag)},
		hub.firstTime(),
	}
}

func useImage(hub site, name, tag string) []snippet {
	image := shellWord(hub.host + "/" + name + ":" + tag)
	return []snippet{
		{"Pull it with Podman", "podman pull " + image},
		{"Or with Docker", "docker pull " + image},
		{"The first time, log in", "podman login " + shellWord(hub.host)},
	}
}

const (
	npmrcToken = "%s:_authToken=${KARAPACE_TOKEN}"
	yarnrc     = `npmRegistryServer: %q
npmAlwaysAuth: true
npmAuthToken: "${KARAPACE_TOKEN}"`
)

// useNpm sends only a package's own scope to the hub, which may have no upstream for the rest.
func useNpm(hub site, name, version string) []snippet {
	registry := hub.url + "/npm/"
	_, withoutScheme, _ := strings.Cut(registry, ":")

	npm := "registry=" + registry + "\n" + fmt.Sprintf(npmrcToken, withoutScheme)
	yarn := fmt.Sprintf(yarnrc, registry)

	if scope, _, scoped := strings.Cut(name, "/"); scoped {
		npm = scope + ":" + npm
		yarn = fmt.Sprintf("npmScopes:\n  %q:\n    %s", scope[1:], strings.ReplaceAll(yarn, "\n", "\n    "))
	} else {
		// Without this, Yarn 1 sends the token only for scoped packages.
		npm += "\nalways-auth=true"
	}

	return []snippet{
		{"Install it", "npm install " + argument(name+"@"+version)},
		{"In .npmrc, for npm, pnpm and Yarn 1", npm},
		{"In .yarnrc.yml, for Yarn 4", yarn},
	}
}

const (
	mavenDependency = `<dependency>
  <groupId>%s</groupId>
  <artifactId>%s</artifactId>
  <version>%s</version>
</dependency>`
	mavenRepository = `<repository>
  <id>team</id>
  <url>%s/maven</url>
</repository>`
	mavenServer = `<server>
  <id>team</id>
  <username>token</username>
  <password>${env.KARAPACE_TOKEN}</password>
</server>`
)

func useMaven(hub site, name, version string) []snippet {
	group, artifact, _ := strings.Cut(html.EscapeString(name), "/")
	return []snippet{
		{"In pom.xml, under dependencies", fmt.Sprintf(mavenDependency, group, artifact, html.EscapeString(version))},
		{"In pom.xml, under repositories", fmt.Sprintf(mavenRepository, html.EscapeString(hub.url))},
		{"In settings.xml, under servers", mavenServer},
	}
}

func useBundle(hub site, name, version string) []snippet {
	remote := shellWord(hub.url)
	return []snippet{
		{"Pull it", "karapacectl bundle pull --remote " + remote + " " + argument(name+"@"+version) + " " +
			shellWord(name+".cnab")},
		hub.firstTime(),
	}
}
