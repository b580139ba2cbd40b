package cyclonedx

import (
	"cmp"
	"net/url"
	"strings"

	"karapace.org/karapace/dbusapi"
)

// urlTypes maps package managers to the types of package URLs.
var urlTypes = map[string]string{
	"apt": "deb", "dnf": "rpm", "zypper": "rpm", "rpm": "rpm", "pacman": "alpm", "apk": "apk",
}

// vendors has the distributions whose id is not their vendor's name.
var vendors = map[string]string{"opensuse-leap": "opensuse", "opensuse-tumbleweed": "opensuse"}

// packageURL returns pkg:TYPE/VENDOR/NAME@VERSION?QUALIFIERS, with the qualifiers sorted.
func packageURL(list dbusapi.PackagesResult, p dbusapi.Package) string {
	kind, version := urlTypes[list.Manager], p.Version

	var qualifiers []string
	qualify := func(name, value string) {
		if value != "" {
			qualifiers = append(qualifiers, name+"="+escape(value))
		}
	}
	qualify("arch", p.Arch)
	if list.Distribution != "" && list.Release != "" {
		qualify("distro", list.Distribution+"-"+list.Release)
	}
	if epoch, rest, found := strings.Cut(version, ":"); found && kind == "rpm" {
		version = rest
		qualify("epoch", epoch)
	}
	qualify("upstream", upstream(kind, p))

	id := strings.ToLower(cmp.Or(list.Distribution, "unknown"))
	purl := "pkg:" + kind + "/" + escape(cmp.Or(vendors[id], id)) + "/" + escape(p.Name) + "@" + escape(version)
	if len(qualifiers) > 0 {
		purl += "?" + strings.Join(qualifiers, "&")
	}
	return purl
}

// escape encodes all but letters, digits and ".-_~:".
func escape(text string) string {
	return strings.NewReplacer("+", "%20", "%3A", ":").Replace(url.QueryEscape(text))
}

// upstream names the source package as Grype reads it: rpm's by its file, and another as NAME[@VERSION].
func upstream(kind string, p dbusapi.Package) string {
	switch {
	case p.Source == "":
		return ""
	case kind == "rpm":
		return p.Source + "-" + p.SourceVersion + ".src.rpm"
	case p.SourceVersion != p.Version:
		return p.Source + "@" + p.SourceVersion
	case p.Source != p.Name:
		return p.Source
	}
	return ""
}

// sourceProperties name the source package as Trivy reads it. It joins the version's parts again.
func sourceProperties(kind string, p dbusapi.Package) (properties []property) {
	if p.Source == "" {
		return nil
	}

	var epoch, release string
	version := p.SourceVersion
	if before, after, found := strings.Cut(version, ":"); found {
		epoch, version = before, after
	} else if before, _, found := strings.Cut(p.Version, ":"); found && kind == "rpm" {
		epoch = before // The name of a source's file has none.
	}
	if i := strings.LastIndexByte(version, '-'); i >= 0 && kind != "apk" {
		version, release = version[:i], version[i+1:]
	}
	if strings.Trim(epoch, "0123456789") != "" {
		epoch = "" // Trivy would refuse the whole bill.
	}

	parts := []property{{"SrcName", p.Source}, {"SrcVersion", version}, {"SrcRelease", release}, {"SrcEpoch", epoch}}
	for _, part := range parts {
		if part.Value != "" {
			properties = append(properties, property{"aquasecurity:trivy:" + part.Name, part.Value})
		}
	}
	return properties
}
