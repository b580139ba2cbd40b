package layertar

import (
	"path"
	"strings"
)

// systemCaches are the folders that a package manager or the system fills again by itself.
var systemCaches = []string{
	"var/cache/apk", "var/cache/apt", "var/cache/dnf", "var/cache/fontconfig", "var/cache/ldconfig",
	"var/cache/libdnf5", "var/cache/man", "var/cache/pacman/pkg", "var/cache/yum", "var/cache/zypp",
	"var/lib/apt/lists", "var/lib/pacman/sync",
}

// homeCaches are the same below a home folder. The rest of ~/.cache is not
// listed, because programs also keep logins and large downloads there.
var homeCaches = []string{
	".cache/fontconfig", ".cache/go-build", ".cache/mesa_shader_cache", ".cache/mesa_shader_cache_db", ".cache/pip",
	".npm/_cacache",
}

// IsCache reports whether a path of an environment is a cache: something that
// programs make again by themselves, such as Python's bytecode or apt's package
// lists. It is true for a cache's folder and for all that is below it. Changes to
// caches do not count as the user's work.
func IsCache(name string) bool {
	name = strings.Trim(name, "/")
	if isBytecode(name) || isBelowAny(name, systemCaches) {
		return true
	}

	inHome, found := cutHome(name)
	return found && isBelowAny(inHome, homeCaches)
}

func isBytecode(name string) bool {
	const folder = "__pycache__"
	return path.Base(name) == folder || path.Base(path.Dir(name)) == folder && path.Ext(name) == ".pyc"
}

func isBelowAny(name string, folders []string) bool {
	for _, folder := range folders {
		if rest, found := strings.CutPrefix(name, folder); found && (rest == "" || rest[0] == '/') {
			return true
		}
	}
	return false
}

// cutHome returns what follows root/ or home/USER/.
func cutHome(name string) (rest string, found bool) {
	if rest, found := strings.CutPrefix(name, "root/"); found {
		return rest, true
	}
	rest, found = strings.CutPrefix(name, "home/")
	if !found {
		return "", false
	}
	_, rest, found = strings.Cut(rest, "/")
	return rest, found
}
