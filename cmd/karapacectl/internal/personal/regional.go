package personal

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/locales"
	"karapace.org/karapace/internal/sandbox"
)

const zoneDir = "/usr/share/zoneinfo/"

func onHost(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}

	return path
}

// inEnvironment finds a file in the overlay's folders, before anything is mounted.
func (s *setup) inEnvironment(path string) string {
	for _, layer := range append([]string{s.Overlay.Dir + "/upper"}, s.Overlay.Lowers...) {
		info, err := os.Lstat(layer + path)
		if err == nil && info.Mode()&os.ModeDevice != 0 {
			return "" // It was deleted.
		}
		if err == nil {
			return layer + path
		}
	}

	return ""
}

// addTimeZone prefers the zone's name, which Java and JavaScript need, to a file.
func (s *setup) addTimeZone() {
	zone, chosen := os.LookupEnv("TZ")
	name := strings.TrimPrefix(zone, ":")
	file := zoneDir + name
	if !chosen || filepath.IsAbs(name) {
		file = name
		if !chosen {
			file = "/etc/localtime"
		}
		target, _ := os.Readlink(file)
		_, name, _ = strings.Cut(target, "zoneinfo/")
	}

	const inside = sandbox.OwnDir + "/localtime"
	switch {
	case name != "" && s.inEnvironment(zoneDir+name) != "":
		s.set("TZ", name)
	case onHost(file) != "" && s.shareReadOnly(TimeZone, file, inside):
		s.set("TZ", ":"+inside)
	default:
		s.pass("TZ") // It may be a rule, such as EST5EDT.
	}
}

func (s *setup) addLocale() {
	var names []locales.Name
	for _, variable := range os.Environ() {
		key, value, _ := strings.Cut(variable, "=")
		if key != "LANG" && key != "LANGUAGE" && !strings.HasPrefix(key, "LC_") {
			continue
		}

		s.set(key, value)
		if name, ok := locales.ParseName(value); ok && key != "LANGUAGE" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}

	environment := locales.System(s.inEnvironment)
	if !slices.ContainsFunc(names, func(name locales.Name) bool { return !environment.Has(name) }) {
		return
	}

	// With LOCPATH glibc no longer reads the environment's archive, so all of them are lent.
	for _, name := range names {
		copied, err := locales.System(hostLocaleFile).Copy(name, s.Overlay.Dir+"/locales")
		if err == nil && s.shareReadOnly(Locale, copied, filepath.Join(sandbox.LocaleDir, string(name))) {
			s.set("LOCPATH", sandbox.LocaleDir)
		}
	}
}

// hostLocaleFile looks where the host's own programs would.
func hostLocaleFile(path string) string {
	for _, dir := range filepath.SplitList(os.Getenv("LOCPATH")) {
		if found := onHost(dir + strings.TrimPrefix(path, locales.Dir)); found != "" {
			return found
		}
	}

	return onHost(path)
}
