// Package locales lends the host's compiled locales to an environment that lacks them.
//
// glibc keeps them as folders, or together in one archive. Only folders can be
// named by LOCPATH, so each locale that is needed is copied into one.
package locales

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// Dir is where a system has its locales.
const Dir = "/usr/lib/locale"

const archiveName = "locale-archive"

// categories are a locale's files, in the order of an archive's record. LC_ALL has a place but no file.
var categories = [...]string{
	"LC_CTYPE", "LC_NUMERIC", "LC_TIME", "LC_COLLATE", "LC_MONETARY", "LC_MESSAGES/SYS_LC_MESSAGES", "",
	"LC_PAPER", "LC_NAME", "LC_ADDRESS", "LC_TELEPHONE", "LC_MEASUREMENT", "LC_IDENTIFICATION",
}

// Name is a locale's name as glibc stores it, such as de_DE.utf8. It is safe as a file name.
type Name string

var nameForm = regexp.MustCompile(`^([A-Za-z]{2,3}(?:_[A-Za-z0-9]{2,3})?)(?:\.([\w-]+))?(@\w+)?$`)

// maxNameLength is not in the pattern, where counts would slow every start.
const maxNameLength = 72

// ParseName reads a value of LANG. It reports false for C and POSIX, which need no files.
func ParseName(text string) (Name, bool) {
	parts := nameForm.FindStringSubmatch(text)
	if parts == nil || len(text) > maxNameLength {
		return "", false
	}

	codeset := strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(parts[2]))
	if codeset != "" {
		codeset = "." + codeset
	}

	return Name(parts[1] + codeset + parts[3]), true
}

// System finds a file of a system's, such as the host or an environment, and returns its path or "".
type System func(path string) string

// Has reports whether the system has a locale.
func (s System) Has(name Name) bool {
	if s(filepath.Join(Dir, string(name), categories[0])) != "" {
		return true
	}

	archive, err := openArchive(s(filepath.Join(Dir, archiveName)))
	if err != nil {
		return false
	}
	defer archive.Close()
	_, err = findRecord(archive, name)

	return err == nil
}

// Copy returns a folder below cache with the system's locale in it. It is made again when the system's changes.
func (s System) Copy(name Name, cache string) (string, error) {
	source := s(filepath.Join(Dir, string(name), categories[0]))
	read := func(category int) ([]byte, error) {
		return os.ReadFile(s(filepath.Join(Dir, string(name), categories[category])))
	}

	if source == "" {
		source = s(filepath.Join(Dir, archiveName))
		archive, err := openArchive(source)
		if err != nil {
			return "", err
		}
		defer archive.Close()

		found, err := findRecord(archive, name)
		if err != nil {
			return "", err
		}
		read = func(category int) ([]byte, error) { return found.Files[category].read(archive) }
	}

	info, err := os.Stat(source)
	if err != nil {
		return "", err
	}
	copied := filepath.Join(cache, fmt.Sprint(name, "-", info.ModTime().Unix()))
	if _, err := os.Stat(copied); err == nil {
		return copied, nil
	}

	return copied, writeFolder(copied, read)
}

func writeFolder(target string, read func(category int) ([]byte, error)) error {
	if err := os.MkdirAll(filepath.Dir(target), 0o700); err != nil {
		return err
	}
	staged, err := os.MkdirTemp(filepath.Dir(target), "new")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staged)

	if err := os.Mkdir(filepath.Join(staged, "LC_MESSAGES"), 0o755); err != nil {
		return err
	}
	for category, file := range categories {
		if file == "" {
			continue
		}

		data, err := read(category)
		if err == nil {
			err = os.WriteFile(filepath.Join(staged, file), data, 0o644)
		}
		if err != nil {
			return err
		}
	}

	// Another terminal may have been quicker.
	if err := os.Rename(staged, target); !errors.Is(err, os.ErrExist) {
		return err
	}

	return nil
}
