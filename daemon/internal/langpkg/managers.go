package langpkg

import (
	"cmp"
	"encoding/json"
	"path"
	"regexp"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

// manager lists the packages that it has installed in a folder, by name. For any other folder it answers quickly.
type manager struct {
	name string
	list func(site) map[string]installed
}

var managers = []manager{
	{"conda", condaPackages}, {"pip", pythonPackages}, {"npm", nodePackages}, {"gem", gems}, {"cargo", crates},
	{"cpan", perlModules}, {"Composer", composerVendor}, {"R", rPackage}, {"rustup", rustToolchain},
	{"Go", goToolchain},
}

// unknownVersion stands for that of a package which is there but states none.
const unknownVersion = "(no version)"

func stated(pattern *regexp.Regexp, text string) string {
	if match := pattern.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return unknownVersion
}

func condaPackages(s site) map[string]installed {
	found := map[string]installed{}
	for _, entry := range s.entries("conda-meta") {
		var record struct {
			Name, Version, Build string
			Files                []string
		}
		if path.Ext(entry) != ".json" || json.Unmarshal([]byte(s.text("conda-meta/"+entry)), &record) != nil {
			continue
		}

		home := path.Join(s.dir, "conda-meta", entry)
		paths := append(s.files(s.dir, record.Files), home)
		found[record.Name] = installed{record.Version + "-" + record.Build, home, paths}
	}
	return found
}

// files returns the paths in a manager's list that are files of the tree. Relative ones start at dir.
func (s site) files(dir string, listed []string) (paths []string) {
	for _, name := range listed {
		if !path.IsAbs(name) {
			name = path.Join(dir, name)
		}
		if name = s.tree.Locate(name); s.tree.Get(name) != nil && !s.tree.Get(name).IsDir() {
			paths = append(paths, name)
		}
	}
	return paths
}

// nodePackages also serves yarn, pnpm and bun. A package includes those that are nested in it.
func nodePackages(s site) map[string]installed {
	if path.Base(s.dir) != "node_modules" {
		return nil
	}

	var names []string
	for _, entry := range s.entries("") {
		if !strings.HasPrefix(entry, "@") {
			names = append(names, entry)
			continue
		}
		for _, scoped := range s.entries(entry) {
			names = append(names, entry+"/"+scoped)
		}
	}

	found, links := map[string]installed{}, s.linksByPackage()
	for _, name := range names {
		if text := s.text(name + "/package.json"); text != "" {
			var manifest struct{ Version string }
			_ = json.Unmarshal([]byte(strings.TrimPrefix(text, "\ufeff")), &manifest) // It is a package all the same.

			home := path.Join(s.dir, name)
			found[name] = installed{cmp.Or(manifest.Version, unknownVersion), home, append(links[name], home)}
		}
	}
	return found
}

var nodePackageName = regexp.MustCompile(`^(@[^/]+/)?[^/]+`)

// linksByPackage finds the commands and manuals of a project's packages, and of those in PREFIX/lib/node_modules.
func (s site) linksByPackage() map[string][]string {
	links := map[string][]string{}
	for _, dir := range []string{".bin", "../../bin", "../../share/man"} {
		for name, node := range s.tree.Leaves(path.Join(s.dir, dir)) {
			if node.Kind != filetree.Symlink {
				continue
			}
			target := node.Target
			if !path.IsAbs(target) {
				target = path.Join(path.Dir(name), target)
			}
			if inside, found := strings.CutPrefix(target, s.dir+"/"); found {
				owner := nodePackageName.FindString(inside)
				links[owner] = append(links[owner], name)
			}
		}
	}
	return links
}

// gems takes each release for a package of its own, since RubyGems keeps them side by side.
func gems(s site) map[string]installed {
	found := map[string]installed{}
	for _, entry := range s.entries("specifications") {
		release, isGem := strings.CutSuffix(entry, ".gemspec")
		if !isGem {
			continue
		}

		home := path.Join(s.dir, "gems", release)
		paths := []string{home, path.Join(s.dir, "specifications", entry), path.Join(s.dir, "cache", release+".gem")}
		paths = append(paths, s.tree.Glob(path.Join(s.dir, "extensions/*/*", release))...)
		found[release] = installed{stated(gemVersion, release), home, append(paths, path.Join(s.dir, "doc", release))}
	}
	return found
}

var (
	gemVersion  = regexp.MustCompile(`-(\d.*)$`)
	perlVersion = regexp.MustCompile(`\$(?:[\w:]+::)?VERSION\s*=\s*['"]?(v?[\d._]+)`)
	rVersion    = regexp.MustCompile(`(?m)^Version:\s*(\S+)`)
	rustVersion = regexp.MustCompile(`\[pkg\.rustc\]\s*version = "([^"]+)"`)
	goVersion   = regexp.MustCompile(`^go(\S+)`)
)

// perlModules reads the lists auto/Foo/Bar/.packlist, from the folder that holds auto.
func perlModules(s site) map[string]installed {
	if !strings.Contains(s.dir, "perl") {
		return nil
	}

	found, auto := map[string]installed{}, path.Join(s.dir, "auto")
	for list := range s.tree.Leaves(auto) {
		module, isList := strings.CutSuffix(strings.TrimPrefix(list, auto+"/"), "/.packlist")
		if !isList {
			continue
		}

		p := installed{unknownVersion, list, append(s.files(s.dir, strings.Fields(s.Text(s.tree, list))), list)}
		for _, name := range p.paths {
			if strings.HasSuffix(name, "/"+module+".pm") {
				p.version, p.home = stated(perlVersion, s.Text(s.tree, name)), name
			}
		}
		found[strings.ReplaceAll(module, "/", "::")] = p
	}
	return found
}

// whole makes the site itself one package.
func (s site) whole(name, version string) map[string]installed {
	return map[string]installed{name: {version, s.dir, []string{s.dir}}}
}

// composerVendor is one unit, because its autoloader is generated from all the packages in it.
func composerVendor(s site) map[string]installed {
	if !s.has("composer/installed.json") {
		return nil
	}

	var record struct {
		Packages []struct{ Name, Version string }
	}
	_ = json.Unmarshal([]byte(s.text("composer/installed.json")), &record) // Composer 1 has another form.

	var releases []string
	for _, p := range record.Packages {
		releases = append(releases, p.Name+" "+p.Version)
	}
	return s.whole(path.Base(s.dir), "("+strings.Join(releases, ", ")+")")
}

func rPackage(s site) map[string]installed {
	if !s.has("Meta/package.rds") {
		return nil
	}
	return s.whole(path.Base(s.dir), stated(rVersion, s.text("DESCRIPTION")))
}

func rustToolchain(s site) map[string]installed {
	const manifest = "lib/rustlib/multirust-channel-manifest.toml"
	if !s.has(manifest) {
		return nil
	}
	return s.whole(path.Base(s.dir), stated(rustVersion, s.text(manifest)))
}

func goToolchain(s site) map[string]installed {
	if !s.has("VERSION") || !s.has("pkg/tool") {
		return nil
	}
	return s.whole("go", stated(goVersion, s.text("VERSION")))
}
