// Package cyclonedx describes an environment's packages as a CycloneDX bill of materials, for scanners to read.
//
// It owns the document's shape and the package URLs in it. A document has no
// time and no serial number, so the same environment always gives the same bytes.
package cyclonedx

import (
	"cmp"
	"net/url"
	"strings"

	"karapace.org/karapace/dbusapi"
)

// Document is a bill of materials. It encodes as JSON.
type Document struct {
	Format      string      `json:"bomFormat"`
	SpecVersion string      `json:"specVersion"`
	Version     int         `json:"version"`
	Metadata    metadata    `json:"metadata"`
	Components  []component `json:"components"`
}

type metadata struct {
	Tools     tools     `json:"tools"`
	Component component `json:"component"`
}

type tools struct {
	Components []component `json:"components"`
}

type component struct {
	Ref     string `json:"bom-ref,omitempty"`
	Type    string `json:"type"`
	Name    string `json:"name"`
	Version string `json:"version,omitempty"`
	URL     string `json:"purl,omitempty"`
}

// New describes a list of packages. toolVersion is Karapace's own.
func New(list dbusapi.PackagesResult, toolVersion string) Document {
	document := Document{Format: "CycloneDX", SpecVersion: "1.5", Version: 1, Components: []component{}}
	document.Metadata = metadata{
		Tools:     tools{[]component{{Type: "application", Name: "karapace", Version: toolVersion}}},
		Component: component{Type: "container", Name: cmp.Or(list.Name, list.EnvID.Short()), Version: string(list.EnvID)},
	}

	// Scanners choose their advisories by this one.
	if list.Distribution != "" {
		system := component{Ref: "os", Type: "operating-system", Name: list.Distribution, Version: list.Release}
		document.Components = append(document.Components, system)
	}

	// A reference must be unique, and rpm can have one package twice.
	seen := map[string]bool{}
	for _, p := range list.Packages {
		if purl := packageURL(list, p); !seen[purl] {
			seen[purl] = true
			document.Components = append(document.Components, component{Ref: purl, Type: "library", Name: p.Name, Version: p.Version, URL: purl})
		}
	}
	return document
}

// urlTypes maps package managers to the types of package URLs.
var urlTypes = map[string]string{"apt": "deb", "dnf": "rpm", "zypper": "rpm", "pacman": "alpm"}

// packageURL returns pkg:TYPE/VENDOR/NAME@VERSION?QUALIFIERS, with the qualifiers sorted.
func packageURL(list dbusapi.PackagesResult, p dbusapi.Package) string {
	kind, version := urlTypes[list.Manager], p.Version

	var qualifiers []string
	if p.Arch != "" {
		qualifiers = append(qualifiers, "arch="+escape(p.Arch))
	}
	if list.Distribution != "" && list.Release != "" {
		qualifiers = append(qualifiers, "distro="+escape(list.Distribution+"-"+list.Release))
	}
	if epoch, rest, found := strings.Cut(version, ":"); found && kind == "rpm" {
		version = rest
		qualifiers = append(qualifiers, "epoch="+escape(epoch))
	}

	// openSUSE's two distributions have one vendor.
	vendor := strings.ToLower(cmp.Or(list.Distribution, "unknown"))
	if strings.HasPrefix(vendor, "opensuse") {
		vendor = "opensuse"
	}

	purl := "pkg:" + kind + "/" + escape(vendor) + "/" + escape(p.Name) + "@" + escape(version)
	if len(qualifiers) > 0 {
		purl += "?" + strings.Join(qualifiers, "&")
	}
	return purl
}

// escape encodes all but letters, digits and ".-_~:".
func escape(text string) string {
	return strings.NewReplacer("+", "%20", "%3A", ":").Replace(url.QueryEscape(text))
}
