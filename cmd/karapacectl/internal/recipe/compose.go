package recipe

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/internal/devcontainer"
)

// takeService makes the configuration's image, variables and mounts those of its Compose service.
func (b *build) takeService(c *configuration, project *devcontainer.Project) error {
	var files []string
	for _, file := range c.ComposeFiles {
		files = append(files, resolve(b.configurationFolder(), devcontainer.Scope{Local: b.Folder}.Expand(file)))
	}
	s, names, err := readService(files, c.Service)
	if err != nil {
		return err
	}
	if !slices.Contains(names, c.Service) {
		return exit.Usage("%s names the service %q, and its Compose files have [%s]; correct it",
			b.Recipe.File, c.Service, strings.Join(names, ", "))
	}

	// All paths are relative to the first file.
	home := filepath.Dir(files[0])
	dotEnv, _ := readFile(filepath.Join(home, ".env")) // Most projects have none.
	known := append(devcontainer.ParseEnvFile(string(dotEnv)), os.Environ()...)
	now := func(text string) string { return interpolate(text, filledIn(known)) }

	c.Image, c.ContainerUser = now(s.Image), cmp.Or(c.ContainerUser, now(s.User))
	if s.Build != nil {
		context := resolve(home, now(s.Build.Context))
		c.Build = imageSettings{
			Context: context, Dockerfile: resolve(context, cmp.Or(now(s.Build.Dockerfile), "Dockerfile")),
			Target: now(s.Build.Target), Args: map[string]devcontainer.Text{},
		}
		for name, value := range s.Build.Args {
			c.Build.Args[name] = devcontainer.Text(now(value))
		}
	}

	b.takeVariables(s, home, c, project)
	b.takeVolumes(s, home, c, project)
	if len(s.ignored) > 0 {
		b.note("these keys of the service %s have no effect here: %s", c.Service, strings.Join(s.ignored, ", "))
	}

	if c.RunServices != nil {
		names = c.RunServices
	}
	project.Services = b.startCommand(files, slices.DeleteFunc(names, func(name string) bool { return name == c.Service }))
	return nil
}

// takeVariables leaves all that comes from a shell or a file to the moment of entering, so that no secret is built in.
func (b *build) takeVariables(s service, home string, c *configuration, project *devcontainer.Project) {
	variables := devcontainer.Variables{}
	for name, value := range s.Environment {
		variables[name] = new(devcontainer.Text(interpolate(value, whenEntered)))
	}
	maps.Copy(variables, c.ContainerEnv)
	c.ContainerEnv = variables

	for _, file := range s.EnvFiles {
		if path := b.relative(resolve(home, file)); filepath.IsLocal(path) {
			project.EnvFiles = append(project.EnvFiles, path)
		} else {
			b.note("the env_file %s lies outside the project, and has no effect", file)
		}
	}
}

// takeVolumes takes a folder that holds the project for the workspace's mount, in whose place the project is shared.
func (b *build) takeVolumes(s service, home string, c *configuration, project *devcontainer.Project) {
	var mounts []devcontainer.Mount
	for _, volume := range s.Volumes {
		mount := devcontainer.Mount(volume)
		mount.Source, mount.Target = interpolate(mount.Source, whenEntered), interpolate(mount.Target, whenEntered)

		if rest, inHome := strings.CutPrefix(mount.Source, "~"); inHome {
			mount.Source = "${localEnv:HOME}" + rest
		} else if mount.Type == devcontainer.Bind && strings.IndexAny(mount.Source, "/$") != 0 {
			path := b.relative(resolve(home, mount.Source))
			mount.Source = "${localWorkspaceFolder}/" + path
			if strings.Trim(path, "./") == "" {
				project.WorkspaceMount = &mount
				continue
			}
		}
		mounts = append(mounts, mount)
	}
	c.Mounts = append(mounts, c.Mounts...)
}

func (b *build) relative(path string) string {
	relative, _ := filepath.Rel(b.Folder, path) // Both are absolute.
	return relative
}

// startCommand returns the command that starts some services, in the project's folder.
func (b *build) startCommand(files, services []string) string {
	if len(services) == 0 {
		return ""
	}

	words := []string{b.engine.name(), "compose"}
	if _, err := exec.LookPath("podman-compose"); err == nil && b.engine.isPodman() {
		words = []string{"podman-compose"}
	}
	for _, file := range files {
		words = append(words, "-f", devcontainer.Quote(b.relative(file)))
	}
	words = append(words, "up", "-d")
	for _, name := range services {
		words = append(words, devcontainer.Quote(name))
	}
	return strings.Join(words, " ")
}

// composeVariable matches $$, $NAME, and ${NAME} with a default or a message after its name.
var composeVariable = regexp.MustCompile(`\$(?:\$|(\w+)|\{(\w+)(?::?-([^}]*)|:?\?[^}]*)?\})`)

// interpolate replaces Compose's variables with what fill makes of their names and defaults.
func interpolate(text string, fill func(name, fallback string) string) string {
	return composeVariable.ReplaceAllStringFunc(text, func(whole string) string {
		if whole == "$$" {
			return "$"
		}
		parts := composeVariable.FindStringSubmatch(whole)
		return fill(parts[1]+parts[2], parts[3])
	})
}

func filledIn(known []string) func(name, fallback string) string {
	return func(name, fallback string) string {
		value, _ := devcontainer.Lookup(known, name)
		return cmp.Or(value, fallback)
	}
}

// whenEntered writes a variable as the specification of dev containers does.
func whenEntered(name, fallback string) string {
	return fmt.Sprintf("${localEnv:%s}", strings.TrimSuffix(name+":"+fallback, ":"))
}
