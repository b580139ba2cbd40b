package volumes

import (
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
)

// Max is how many volumes a name may have.
const Max = 32

// An update could not work with one of these, or a folder above it, in a volume.
var ofTheSystem = []string{
	"/bin", "/sbin", "/lib", "/lib64", "/etc", "/usr/bin", "/usr/sbin", "/usr/lib/sysimage", "/usr/lib64",
	"/var/lib/dpkg", "/var/lib/rpm", "/var/lib/pacman",
}

// ofTheKernel are mounted anew for each command.
var ofTheKernel = []string{"/proc", "/sys", "/dev"}

// ParsePath checks where a volume is to be mounted, and returns that in its clean form.
func ParsePath(text string) (string, error) {
	clean := path.Clean(text)
	switch {
	case !path.IsAbs(text) || len(text) > 1024 || printable.String(text) != text:
		return "", store.Errorf(store.ErrInvalid,
			"%.80q is no place for a volume; give a folder's absolute path inside, such as /var/lib/postgresql", text)
	case slices.ContainsFunc(ofTheSystem, func(dir string) bool { return within(dir, clean) }),
		slices.ContainsFunc(ofTheKernel, func(dir string) bool { return within(clean, dir) }):
		return "", store.Errorf(store.ErrInvalid,
			"%s holds parts of the system, which an update has to replace; give the folder that has your data", clean)
	}
	return clean, nil
}

// Overlap reports whether one of two clean paths is the other, or lies below it.
func Overlap(a, b string) bool { return within(a, b) || within(b, a) }

func within(name, dir string) bool {
	return strings.HasPrefix(name+"/", strings.TrimSuffix(dir, "/")+"/")
}
