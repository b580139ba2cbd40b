package personal

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox"
)

// addPrograms gives sudo, xdg-open and host-exec, which are all this program.
func (s *setup) addPrograms() (err error) {
	p := s.Person
	p.MaySudo, p.MayOpen, p.MayRun = s.choices.Has(Sudo), s.choices.Has(Open), s.choices.Has(Host)
	if p.MayOpen {
		s.reaches("your browser and viewers, to open web addresses and documents")
	}
	if p.MayRun {
		s.reaches("EVERYTHING that you can, since `host` lets them run any program outside the environment as you")
	}

	if p.Program, err = os.Executable(); err != nil {
		return fmt.Errorf("find this program, which is also the environment's sudo: %w", err)
	}

	return nil
}

// usualEngines are the sockets of Docker and podman. The user's own come first, since they give less away.
func usualEngines() []string {
	return []string{
		inRuntimeDir("podman/podman.sock"), inRuntimeDir("docker.sock"),
		filepath.Join(os.Getenv("HOME"), ".docker/desktop/docker.sock"),
		"/var/run/docker.sock", "/run/podman/podman.sock",
	}
}

func isSocket(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().Type() == os.ModeSocket
}

func (s *setup) addContainers() error {
	address, candidates := cmp.Or(os.Getenv("DOCKER_HOST"), os.Getenv("CONTAINER_HOST")), usualEngines()
	chosen, isLocal := strings.CutPrefix(address, "unix://")
	if !s.choices.Has(Containers) {
		// One in the home folder would come along with that.
		s.Hidden = append(s.Hidden, slices.DeleteFunc(append(candidates, chosen), func(path string) bool {
			return !sandbox.IsWithin(path, os.Getenv("HOME"))
		})...)
		return nil
	}

	if isLocal {
		candidates = []string{chosen}
	}
	if isLocal || address == "" {
		i := slices.IndexFunc(candidates, isSocket)
		if i < 0 {
			return fmt.Errorf("the part `containers` finds no engine at %s; start podman's with "+
				"`systemctl --user enable --now podman.socket`, name another in DOCKER_HOST, "+
				"or give --without containers",
				strings.Join(slices.DeleteFunc(candidates, func(path string) bool { return path == "" }), ", "))
		}
		chosen = candidates[i]
		address = "unix://" + s.shareSocket(Containers, "containers "+chosen, chosen, nameFor("containers", chosen))

		// Testcontainers has the engine mount its own socket, so that path is the host's.
		// Docker Desktop's engine runs in a virtual machine, which has it at the usual place.
		if sandbox.IsWithin(chosen, os.Getenv("HOME")+"/.docker") {
			chosen = "/var/run/docker.sock"
		}
		s.set("TESTCONTAINERS_DOCKER_SOCKET_OVERRIDE", chosen)
	}

	s.set("DOCKER_HOST", address)
	s.set("CONTAINER_HOST", address)
	s.pass("DOCKER_TLS_VERIFY", "DOCKER_CERT_PATH", "CONTAINER_SSHKEY", "TESTCONTAINERS_DOCKER_SOCKET_OVERRIDE")
	s.reaches("ALL YOUR FILES, since `containers` lets them start a container with any folder of the host; " +
		"if Docker or podman runs as root, the whole machine")

	return nil
}
