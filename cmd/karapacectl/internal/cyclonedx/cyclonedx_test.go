package cyclonedx

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"testing"

	official "github.com/CycloneDX/cyclonedx-go"
	"github.com/santhosh-tekuri/jsonschema/v6"

	"karapace.org/karapace/internal/dev/rig"

	"karapace.org/karapace/dbusapi"
)

func TestPackageURLs(t *testing.T) {
	for _, c := range []struct{ manager, distribution, release, name, version, arch, want string }{
		{"apt", "debian", "12", "g++", "4:12.2.0-3+b1", "amd64",
			"pkg:deb/debian/g%2B%2B@4:12.2.0-3%2Bb1?arch=amd64&distro=debian-12"},
		{"dnf", "fedora", "41", "vim", "2:9.1-1.fc41", "x86_64",
			"pkg:rpm/fedora/vim@9.1-1.fc41?arch=x86_64&distro=fedora-41&epoch=2"},
		{"zypper", "opensuse-leap", "15.6", "jq", "1.6-3", "noarch",
			"pkg:rpm/opensuse/jq@1.6-3?arch=noarch&distro=opensuse-leap-15.6"},
		{"pacman", "arch", "", "zlib", "1:1.3-2", "x86_64", "pkg:alpm/arch/zlib@1:1.3-2?arch=x86_64"},
		{"apt", "", "", "a b?", "1~rc", "", "pkg:deb/unknown/a%20b%3F@1~rc"},
	} {
		list := dbusapi.PackagesResult{Manager: c.manager, Distribution: c.distribution, Release: c.release}
		if got := packageURL(list, dbusapi.Package{Name: c.name, Version: c.version, Arch: c.arch}); got != c.want {
			t.Errorf("got  %s\nwant %s", got, c.want)
		}
	}
}

func TestAPackageThatIsInstalledTwiceIsOneComponent(t *testing.T) {
	twice := dbusapi.Package{Name: "gpg-pubkey", Version: "1-1"}
	document := New(dbusapi.PackagesResult{Manager: "dnf", Packages: []dbusapi.Package{twice, twice}}, "1")
	if len(document.Components) != 1 {
		t.Fatalf("got %v", document.Components)
	}
}

// samples have a package of each kind, with what Grype and Trivy must be told of its source.
var samples = []struct {
	manager, distribution string
	dbusapi.Package
	upstream, trivy string
}{
	{"apt", "debian", built("libc6", "2.41-12", "glibc", "2.41-12"), "glibc", "glibc 2.41 12"},
	{"apt", "debian", built("zlib1g", "1:1.3-1+b1", "zlib", "1:1.3-1"), "zlib@1:1.3-1", "zlib 1.3 1 1"},
	{"apt", "ubuntu", built("dpkg", "1.22", "dpkg", "1.22"), "", "dpkg 1.22"},
	{"rpm", "rhel", built("openssl-libs", "1:3.2-6.el9", "openssl", "3.2-6.el9"), "openssl-3.2-6.el9.src.rpm",
		"openssl 3.2 6.el9 1"},
	{"apk", "alpine", built("libssl3", "3.5.1-r0", "openssl", "3.5.1-r0"), "openssl", "openssl 3.5.1-r0"},
	{"pacman", "", built("gcc-libs", "15-1", "gcc", "15-1"), "gcc", "gcc 15 1"},
	{"dnf", "fedora", built("unknown", "1-1", "", ""), "", ""},
}

func built(name, version, source, sourceVersion string) dbusapi.Package {
	return dbusapi.Package{Name: name, Version: version, Source: source, SourceVersion: sourceVersion}
}

// officialSchema comes with CycloneDX's own module.
func officialSchema(t *testing.T) *jsonschema.Schema {
	list := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/CycloneDX/cyclonedx-go")
	dir := strings.TrimSpace(rig.Run(t, list).Expect(0).Stdout)

	const home = "http://cyclonedx.org/schema/"
	compiler := jsonschema.NewCompiler()
	for name, file := range map[string]string{
		"bom-1.5.schema.json": "bom-1.5.schema.json", "spdx.schema.json": "spdx.schema.json",
		"jsf-0.82.schema.json": "jsf-0.82.schemax.json",
	} {
		text, err := os.ReadFile(dir + "/schema/" + file)
		rig.Check(t, err)
		document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
		rig.Check(t, errors.Join(err, compiler.AddResource(home+name, document)))
	}
	schema, err := compiler.Compile(home + "bom-1.5.schema.json")
	rig.Check(t, err)
	return schema
}

func TestABillFitsTheSchemaAndNamesTheSources(t *testing.T) {
	schema := officialSchema(t)
	validate := func(text []byte) error {
		document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
		return errors.Join(err, schema.Validate(document))
	}

	for _, c := range samples {
		list := dbusapi.PackagesResult{Name: "dev", Manager: c.manager, Distribution: c.distribution}
		list.Packages = []dbusapi.Package{c.Package}
		text, err := json.Marshal(New(list, "1"))
		rig.Check(t, errors.Join(err, validate(text)))
		if validate(bytes.ReplaceAll(text, []byte(`"purl"`), []byte(`"url"`))) == nil {
			t.Fatal("the schema takes an unknown key")
		}

		// Both scanners decode with this library.
		var bill official.BOM
		rig.Check(t, official.NewBOMDecoder(bytes.NewReader(text), official.BOMFileFormatJSON).Decode(&bill))
		components := *bill.Components
		last := components[len(components)-1]

		purl, err := url.Parse(last.PackageURL)
		rig.Check(t, err)
		rig.Equal(t, purl.Query().Get("upstream"), c.upstream)

		var values []string
		for i, p := range *cmp.Or(last.Properties, &[]official.Property{}) {
			rig.Equal(t, p.Name, "aquasecurity:trivy:Src"+[]string{"Name", "Version", "Release", "Epoch"}[i])
			values = append(values, p.Value)
		}
		rig.Equal(t, strings.Join(values, " "), c.trivy)

		if c.distribution == "rhel" {
			rig.Equal(t, components[0].Name+" "+components[0].SWID.Name, "redhat rhel")
		}
	}
}
