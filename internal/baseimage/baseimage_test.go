package baseimage

import (
	"testing"

	"github.com/google/go-containerregistry/pkg/name"

	"karapace.org/karapace/internal/dev/rig"
)

func TestBases(t *testing.T) {
	official := func(image string) Base { return Base{Registry, name.DefaultRegistry + "/" + image} }
	for text, want := range map[string]Base{
		"rolling":             official("opensuse/tumbleweed:latest"),
		"opensuse/tumbleweed": official("opensuse/tumbleweed:latest"),
		"leap":                official("opensuse/leap:15.6"), "opensuse/leap": official("opensuse/leap:15.6"),
		"ubuntu": official("library/ubuntu:noble"), "ubuntu/22.04": official("library/ubuntu:jammy"),
		"Debian/Trixie": official("library/debian:trixie"), "debian:12": official("library/debian:12"),
		"fedora": official("library/fedora:41"), "arch": official("library/archlinux:latest"),

		"docker://example.org/a/b:1": {Registry, "example.org/a/b:1"},
		"HTTPS://example.org/A.tar":  {TarURL, "https://example.org/A.tar"},
		"oci:./images/base:V1":       {Layout, "images/base:V1"},
		"Base.tar.xz":                {TarFile, "Base.tar.xz"},
		"./rootfs":                   {TarFile, "rootfs"},
		"env:Team":                   {Environment, "Team"},
	} {
		got, err := Parse(text)
		rig.Check(t, err)
		rig.Equal(t, got, want)
	}
}

func TestOnlyABareNameGetsTodaysRelease(t *testing.T) {
	for text, want := range map[string]string{
		"Fedora": "fedora/44", "opensuse/leap": "opensuse/leap/16.0", "arch": "arch", "fedora/41": "fedora/41",
		"a.tar": "a.tar",
	} {
		rig.Equal(t, WithCurrentRelease(text), want)
		_, err := Parse(want)
		rig.Check(t, err)
	}
}
