// Package cyclonedx describes an environment's packages as a CycloneDX bill of materials, for scanners to read.
//
// It owns the document's shape and the package URLs in it. A document has no
// time and no serial number, so the same environment always gives the same bytes.
package cyclonedx

import (
	"cmp"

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

	Tag        *softwareTag `json:"swid,omitempty"`
	Properties []property   `json:"properties,omitempty"`
}

type softwareTag struct {
	ID      string `json:"tagId"`
	Name    string `json:"name"`
	Version string `json:"version,omitempty"`
}

type property struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// New describes a list of packages. toolVersion is Karapace's own.
func New(list dbusapi.PackagesResult, toolVersion string) Document {
	document := Document{Format: "CycloneDX", SpecVersion: "1.5", Version: 1, Components: []component{}}
	document.Metadata = metadata{
		Tools: tools{[]component{{Type: "application", Name: "karapace", Version: toolVersion}}},
		Component: component{Type: "container", Name: cmp.Or(list.Name, list.EnvID.Short()),
			Version: string(list.EnvID)},
	}

	if list.Distribution != "" {
		document.Components = append(document.Components, system(list.Distribution, list.Release))
	}

	// A reference must be unique, and rpm can have one package twice.
	seen := map[string]bool{}
	for _, p := range list.Packages {
		if purl := packageURL(list, p); !seen[purl] {
			seen[purl] = true
			document.Components = append(document.Components, component{
				Ref: purl, Type: "library", Name: p.Name, Version: p.Version, URL: purl,
				Properties: sourceProperties(urlTypes[list.Manager], p),
			})
		}
	}
	return document
}

// trivyFamilies has the distributions that Trivy knows by another name than their id.
var trivyFamilies = map[string]string{
	"almalinux": "alma", "amzn": "amazon", "mariner": "cbl-mariner", "ol": "oracle", "rhel": "redhat",
}

// system is the component by which scanners choose their advisories. Trivy reads its name, and Grype its tag first.
func system(id, release string) component {
	return component{
		Ref: "os", Type: "operating-system", Name: cmp.Or(trivyFamilies[id], id), Version: release,
		Tag: &softwareTag{ID: id, Name: id, Version: release},
	}
}
