package personal

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gofrs/flock"
	"github.com/pelletier/go-toml/v2"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store/durable"
)

// Settings are the lasting choices for one environment. They go by its name, so that they hold for each new version.
type Settings struct {
	// Dir is Karapace's configuration folder, which is hidden from every environment.
	Dir  string
	Name string
	ID   dbusapi.EnvID
}

// settingsFile is enter.toml. Its first keys are for every environment.
type settingsFile struct {
	Without      []string                 `toml:"without,omitempty"`
	Environments map[string]settingsEntry `toml:"environments,omitempty"`
}

type settingsEntry struct {
	Without []string       `toml:"without,omitempty"`
	With    []string       `toml:"with,omitempty"`
	Home    string         `toml:"home,omitempty"`
	Binds   []settingsBind `toml:"binds,omitempty,inline"`
	// ID is the version that was last entered, so that a rename does not turn everything on again.
	ID dbusapi.EnvID `toml:"env_id,omitempty"`
}

// settingsBind has the real path that the user agreed to, and where it goes if that is elsewhere.
type settingsBind struct {
	Host     string `toml:"host"`
	Path     string `toml:"path,omitempty"`
	ReadOnly bool   `toml:"read_only,omitempty"`
}

func (s Settings) path() string { return filepath.Join(s.Dir, "enter.toml") }

func (s Settings) read() (file settingsFile, err error) {
	if err := textfile.ReadTOML(s.path(), &file); err != nil && !errors.Is(err, os.ErrNotExist) {
		return file, err
	}

	return file, nil
}

// entryName finds the environment's entry, also for an earlier version that was kept as NAME-ID.
func (s Settings) entryName(file settingsFile) (string, bool) {
	for _, name := range []string{s.Name, strings.TrimSuffix(s.Name, "-"+s.ID.Short())} {
		if _, found := file.Environments[name]; found {
			return name, true
		}
	}

	for _, name := range slices.Sorted(maps.Keys(file.Environments)) {
		if file.Environments[name].ID == s.ID {
			return name, true
		}
	}

	return "", false
}

func (s Settings) choicesOf(entry settingsEntry) (Choices, error) {
	choices, err := NewChoices(entry.Without, entry.With)
	if err != nil {
		return choices, fmt.Errorf("%s: %w", s.path(), err)
	}

	// Release 0.2.0 wrote "all" as a list of its parts.
	_, isChosen := choices.Parts[Open]
	if !isChosen && len(entry.Without) > 0 && !slices.ContainsFunc(firstParts, func(part Part) bool {
		_, isListed := choices.Parts[part]
		return !isListed
	}) {
		choices.Parts[Open] = false
	}

	for _, bind := range entry.Binds {
		host, hostOK := hostpath.FromText(bind.Host)
		path, pathOK := hostpath.FromText(cmp.Or(bind.Path, bind.Host))
		if !hostOK || !pathOK {
			return choices, fmt.Errorf("%s: the bind of %q needs absolute paths; correct it", s.path(), bind.Host)
		}
		kept := sandbox.Bind{Host: filepath.Clean(host), Path: path, ReadOnly: bind.ReadOnly}
		choices.Binds = append(choices.Binds, kept)
	}

	if entry.Home != "" {
		var isPath bool
		if choices.Home, isPath = hostpath.FromText(entry.Home); !isPath {
			return choices, fmt.Errorf("%s: the home %q is not an absolute path; correct it", s.path(), entry.Home)
		}
	}

	return choices, nil
}

// Load returns the choices for all environments with this one's over them. A
// file that cannot be read is an error, since it may be what keeps something out.
func (s Settings) Load() (Choices, error) {
	file, err := s.read()
	if err != nil {
		return Choices{}, err
	}

	name, found := s.entryName(file)
	general, generalErr := s.choicesOf(settingsEntry{Without: file.Without})
	own, ownErr := s.choicesOf(file.Environments[name])
	if err := errors.Join(generalErr, ownErr); err != nil {
		return Choices{}, err
	}

	// Only an entry that Remember wrote follows the versions, so that a file of the user's keeps its comments.
	if id := file.Environments[name].ID; found && id != "" && (name != s.Name || id != s.ID) {
		_ = s.Remember(Choices{}) // The choices hold even if the file is read-only.
	}

	return general.Then(own), nil
}

// Remember adds to the environment's lasting choices.
func (s Settings) Remember(choices Choices) error {
	if err := os.MkdirAll(s.Dir, 0o700); err != nil {
		return err
	}
	lock := flock.New(s.path() + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	file, err := s.read()
	if err != nil {
		return err
	}
	name, _ := s.entryName(file)
	earlier, err := s.choicesOf(file.Environments[name])
	if err != nil {
		return err
	}

	choices = earlier.Then(choices)
	entry := settingsEntry{Without: choices.words(false), With: choices.words(true), ID: s.ID}
	if choices.Home != "" {
		entry.Home = hostpath.Text(choices.Home)
	}
	for _, bind := range choices.Binds {
		kept := settingsBind{Host: hostpath.Text(bind.Host), ReadOnly: bind.ReadOnly}
		if bind.Path != bind.Host {
			kept.Path = hostpath.Text(bind.Path)
		}
		entry.Binds = append(entry.Binds, kept)
	}
	if file.Environments == nil {
		file.Environments = map[string]settingsEntry{}
	}
	file.Environments[s.Name] = entry

	text, err := toml.Marshal(file)
	if err != nil {
		return err
	}

	return durable.WriteFile(s.Dir, s.path(), text, 0o600)
}

// FirstEntry reports whether the user has yet to be told of any of what this name from
// this source can reach, and notes that they now have. Other folders are no news.
func (s Settings) FirstEntry(source string, reach []string) (news bool) {
	mark := filepath.Join(s.Dir, "entered", fmt.Sprintf("%.16x", sha256.Sum256([]byte(s.Name+"\x00"+source))))
	told, err := os.ReadFile(mark)
	news = err != nil

	for _, what := range reach {
		if !strings.HasPrefix(what, FolderPrefix) && !slices.Contains(strings.Split(string(told), "\n"), what) {
			told, news = append(told, what+"\n"...), true
		}
	}
	if news {
		// If it cannot be noted, they are told again.
		_ = os.MkdirAll(filepath.Dir(mark), 0o700)
		_ = os.WriteFile(mark, told, 0o600)
	}

	return news
}
