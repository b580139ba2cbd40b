package personal

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox"
	"karapace.org/karapace/internal/shellenv"
)

// FolderPrefix comes before a host path in a list of what a command can reach.
const FolderPrefix = "the files in "

// setup is a Spec in the making.
type setup struct {
	*sandbox.Spec
	choices Choices
	// hostHome is the user's own, with no links in it.
	hostHome string
	// reach lists, for people, what of the host has been given.
	reach []string
}

// Apply makes a command the user's, with the parts that are on and that the host
// has. It returns a list, for people, of what the command can reach through them.
func Apply(spec *sandbox.Spec, choices Choices) (reach []string, err error) {
	s := &setup{Spec: spec, choices: choices}
	s.Person = &sandbox.Person{Account: sandbox.HostAccount()}
	s.Files = map[string][]byte{}

	if err := s.addHome(); err != nil {
		return nil, err
	}
	s.addIdentity()
	if err := errors.Join(s.addPrograms(), s.addContainers()); err != nil {
		return nil, err
	}

	s.addSSHAgent()
	s.addGPGAgent()
	s.addX11()
	s.addWayland()
	s.addDesktopSettings()
	s.addSound()
	s.addGPU()
	s.addNetwork()
	if choices.Has(Locale) {
		s.addLocale()
	}
	if choices.Has(TimeZone) {
		s.addTimeZone()
	}
	if choices.Has(Shell) {
		s.addShell()
		s.addTerminal()
	}
	if choices.Has(Prompt) {
		s.addPrompt()
	}

	// They lead to the display, and to anything else of the user's that listens on one.
	s.AbstractSockets = choices.Has(Home) && choices.Has(X11) && choices.Has(SSHAgent) && choices.Has(GPGAgent)
	s.Person.Choices = choices.key()

	return s.reach, nil
}

// ShareHardware gives a command that is nobody's the GPU, sound or both.
func ShareHardware(spec *sandbox.Spec, gpu, sound bool) {
	s := &setup{Spec: spec, choices: Choices{Parts: map[Part]bool{GPU: gpu, Sound: sound}}}
	s.addGPU()
	s.addSound()
}

func (s *setup) set(name, value string) { s.Env = append(s.Env, name+"="+value) }

// pass gives the command those of the user's variables that are set.
func (s *setup) pass(names ...string) {
	for _, name := range names {
		if value, set := os.LookupEnv(name); set {
			s.set(name, value)
		}
	}
}

// share binds a path of the host if it exists and its part is on. If that is
// off, the path is hidden instead, since it may lie in a folder that is shared.
func (s *setup) share(part Part, host, inside string) bool {
	if !filepath.IsAbs(host) {
		return false
	}
	if !s.choices.Has(part) {
		s.Hidden = append(s.Hidden, host)
		return false
	}

	bind, err := sandbox.NewBind(host, inside)
	if err == nil {
		s.Binds = append(s.Binds, bind)
	}

	return err == nil
}

// shareSocket is share for a server, which gets a name in the runtime folder and is followed when it restarts.
// It returns the path inside, or "".
func (s *setup) shareSocket(part Part, kind, host, name string) string {
	if s.Person == nil {
		// Such a command has no runtime folder.
		if inside := filepath.Join(sandbox.OwnDir, kind); s.share(part, host, inside) {
			return inside
		}
		return ""
	}

	inside := filepath.Join(s.Person.RuntimeDir(), name)
	if !s.share(part, host, inside) {
		return ""
	}
	last := len(s.Binds) - 1
	s.Person.Sockets = append(s.Person.Sockets, sandbox.Socket{Kind: kind, Host: s.Binds[last].Host, Name: name})
	s.Binds = s.Binds[:last]

	return inside
}

// nameFor returns a socket's name inside that differs for each on the host, so that two logins keep their own.
func nameFor(kind, host string) string {
	return fmt.Sprintf("karapace/%s-%.6x", kind, sha256.Sum256([]byte(host)))
}

func (s *setup) shareReadOnly(part Part, host, inside string) bool {
	shared := s.share(part, host, inside)
	if shared {
		s.Binds[len(s.Binds)-1].ReadOnly = true
	}

	return shared
}

func (s *setup) reaches(what string) {
	if !slices.Contains(s.reach, what) {
		s.reach = append(s.reach, what)
	}
}

func (s *setup) addHome() error {
	home := filepath.Clean(cmp.Or(os.Getenv("HOME"), s.Person.Home))
	s.hostHome, _ = filepath.EvalSymlinks(home)
	// A service's account may have / or none.
	if !filepath.IsAbs(home) || home == "/" {
		home, s.hostHome = "/home/"+s.Person.Name, ""
	}
	s.Person.Home = home

	switch {
	case s.choices.Home != "":
		if err := os.MkdirAll(s.choices.Home, 0o700); err != nil {
			return fmt.Errorf("make the home folder: %w; give --home another", err)
		}
		bind, err := sandbox.NewBind(s.choices.Home, "")
		if err == nil {
			err = s.CheckVisible(bind.Host)
		}
		if err != nil {
			return fmt.Errorf("--home %w", err)
		}
		s.Binds, s.Person.Home = append(s.Binds, bind), bind.Path
		s.Person.Extras = append(s.Person.Extras, bind.Host)
		s.reaches(FolderPrefix + bind.Host)

	case s.choices.Has(Home) && s.hostHome != "":
		s.share(Home, home, home)
		s.pass("XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME", "XDG_STATE_HOME", "GIT_CONFIG_GLOBAL")
		s.addPath(home)
		s.reaches("your home folder with all keys and files in it")
	}

	return nil
}

// addPath keeps the programs in the home folder within reach, for which a shell would read ~/.profile.
func (s *setup) addPath(home string) {
	for _, folder := range filepath.SplitList(os.Getenv("PATH")) {
		if sandbox.IsWithin(folder, home) || sandbox.IsWithin(folder, s.hostHome) {
			s.Person.Path = append(s.Person.Path, folder)
		}
	}
}

func (s *setup) addIdentity() {
	// An image may have set these for its own user.
	s.set("HOME", s.Person.Home)
	s.set("USER", s.Person.Name)
	s.set("LOGNAME", s.Person.Name)
	s.set("XDG_RUNTIME_DIR", s.Person.RuntimeDir())
	s.pass("EMAIL", "GIT_AUTHOR_NAME", "GIT_AUTHOR_EMAIL", "GIT_COMMITTER_NAME", "GIT_COMMITTER_EMAIL")
}

func (s *setup) addNetwork() {
	s.NoNetwork = !s.choices.Has(Network)
	if s.NoNetwork {
		return
	}
	s.reaches("the network and this machine's own services")

	if s.choices.Has(Proxy) {
		for _, name := range []string{"http_proxy", "https_proxy", "ftp_proxy", "all_proxy", "no_proxy"} {
			s.pass(name, strings.ToUpper(name))
			// One with a password is more than another command may have.
			if values := os.Getenv(name) + os.Getenv(strings.ToUpper(name)); strings.Contains(values, "@") {
				s.Person.Extras = append(s.Person.Extras, values)
			}
		}
	}
	if s.choices.Has(Certificates) {
		s.Authorities = shellenv.Own().Authorities()
	}
}
