package store

import (
	"os"
	"path/filepath"
	"strings"
)

// The original's base layer is only the changes to a distribution image, which it keeps in images/<key>/rootfs.

// imageKeys gives the original's key for each name that a manifest's base_image may have, apart from DISTRO/RELEASE.
var imageKeys = map[string]string{
	"rolling": "opensuse-tumbleweed", "opensuse": "opensuse-tumbleweed", "tumbleweed": "opensuse-tumbleweed",
	"leap": "opensuse-leap-15.6", "opensuse/leap": "opensuse-leap-15.6",
	"ubuntu": "ubuntu-noble", "ubuntu/20.04": "ubuntu-focal", "ubuntu/22.04": "ubuntu-jammy",
	"ubuntu/24.04": "ubuntu-noble", "ubuntu/24.10": "ubuntu-oracular",
	"debian": "debian-bookworm", "fedora": "fedora-41", "arch": "archlinux", "archlinux": "archlinux",
}

// imageKey returns the folder in images/ for a manifest's base_image, or "" if it has none.
func imageKey(baseImage string) string {
	name := strings.ToLower(strings.TrimSpace(baseImage))
	if key, listed := imageKeys[name]; listed {
		return key
	}
	if strings.HasPrefix(name, "http://") || strings.HasPrefix(name, "https://") {
		return "custom-" + Sum([]byte(name)).String()
	}

	// The manifest may come from anyone, and this becomes a path.
	key, err := ParseName(strings.Replace(name, "/", "-", 1))
	if err != nil || !strings.Contains(name, "/") {
		return ""
	}
	return string(key)
}

// originalImage finds the image below an environment that the original made. Its link to
// that is absolute, and so is absent after a load or a pull, and wrong after the store has moved.
func (s *Session) originalImage(env Metadata) (rootfs string, found bool) {
	if !env.MadeByOriginal() {
		return "", false
	}
	if linked, _ := os.Readlink(s.store.lowerPath(env.ID)); filepath.IsAbs(linked) && isDir(linked) {
		return linked, true
	}

	manifest, err := s.Manifest(env)
	key := imageKey(manifest.BaseImage)
	if err != nil || key == "" {
		return "", false
	}
	rootfs = s.store.path(imagesDir + "/" + key + "/rootfs")
	return rootfs, isDir(rootfs) && !isEmptyDir(rootfs)
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
