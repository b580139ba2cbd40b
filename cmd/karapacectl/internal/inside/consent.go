package inside

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/cmd/karapacectl/internal/exit"
	"karapace.org/karapace/cmd/karapacectl/internal/personal"
	"karapace.org/karapace/cmd/karapacectl/internal/ui"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/sandbox"
)

// privatePaths are the ways to the daemon, to the user's session and to remotes' credentials.
// The usual places count too, since this command's variables may differ from the login's.
func privatePaths(store string) []string {
	paths := append(sandbox.SocketsOf(dbusapi.SessionBusAddress()), store)
	for _, session := range []string{os.Getenv("XDG_RUNTIME_DIR"), fmt.Sprint("/run/user/", os.Getuid())} {
		if session != "" {
			paths = append(paths, session, session+"/bus", session+"/systemd")
		}
	}
	if usual, err := dbusapi.DefaultStore(); err == nil {
		paths = append(paths, usual, filepath.Join(usual, dbusapi.SocketName))
	}
	if home, err := os.UserHomeDir(); err == nil {
		paths = append(paths, filepath.Join(home, ".config/karapace"), filepath.Join(home, ".local/share/karapace"))
	}
	if settings, err := settingsFolder(); err == nil {
		// Only a folder that exists can be hidden, and an environment must not write its own settings.
		_ = os.MkdirAll(settings, 0o700)
		paths = append(paths, settings)
	}

	return paths
}

func settingsFolder() (string, error) {
	config, err := os.UserConfigDir()
	return filepath.Join(config, "karapace"), err
}

// noteUnshared says why the current directory is not shared. A script is spared the usual case, a system folder.
func noteUnshared(spec *sandbox.Spec, why error) {
	if len(spec.Command) == 0 || errors.Is(why, sandbox.ErrHidden) {
		ui.Note("%v", why)
	}
}

// manifestMounts returns the folders that the manifest asks for if the user agrees, and otherwise names them.
func (v Visit) manifestMounts(spec *sandbox.Spec, lease dbusapi.Lease) (binds []sandbox.Bind, err error) {
	for _, mount := range lease.Mounts {
		inside, readOnly := strings.CutSuffix(mount.ContainerPath, ":ro")
		inside = strings.TrimSuffix(inside, ":rw")
		bind, err := sandbox.NewBind(mount.HostPath, inside)
		bind.ReadOnly = readOnly

		asks := fmt.Sprintf("%s asks for %s at %s", lease.Label, mount.HostPath, inside)
		if err == nil && bind.Host != mount.HostPath {
			asks += ", which here is " + bind.Host
		}

		var refusal error
		if err == nil {
			refusal = checkMount(spec, lease.Mounts, mount.HostPath, bind.Host)
		}
		switch {
		case refusal != nil && v.AllowMounts:
			return nil, exit.Usage("%s, but %v, in place of --allow-mounts", asks, refusal)
		case refusal != nil:
			ui.Note("%s. It is not shared: %v", asks, refusal)
		case !v.AllowMounts:
			ui.Note("%s. It is not shared; --allow-mounts agrees to it", asks)
		case err != nil:
			return nil, exit.Usage("the manifest's mount %v, or use --bind instead of --allow-mounts", err)
		default:
			if len(linksIn(mount.HostPath)) > 0 {
				ui.Note("%s. It is shared", asks)
			}
			binds = append(binds, bind)
		}
	}

	return binds, nil
}

// checkMount refuses what the user cannot have meant by agreeing to a manifest's path: something hidden,
// or the far end of a link in a folder that the manifest's author or the environment can write.
func checkMount(spec *sandbox.Spec, all []dbusapi.Mount, written, real string) error {
	if err := spec.CheckVisible(real); err != nil {
		return err
	}

	var theirs []string
	if here, err := sandbox.NewBind(".", "/here"); err == nil {
		theirs = append(theirs, personal.ProjectOf(here.Host))
	}
	for _, mount := range all {
		if other, err := sandbox.NewBind(mount.HostPath, "/other"); err == nil {
			theirs = append(theirs, other.Host)
		}
	}
	// Links in the home folder itself, and above it, are the user's own.
	home, _ := filepath.EvalSymlinks(os.Getenv("HOME"))
	if filepath.IsAbs(written) || strings.HasPrefix(written, "~") {
		theirs = slices.DeleteFunc(theirs, func(folder string) bool { return sandbox.IsWithin(home, folder) })
	}

	for _, link := range linksIn(written) {
		for _, folder := range theirs {
			if sandbox.IsWithin(link, folder) && !sandbox.IsWithin(real, folder) {
				return fmt.Errorf("the link %s leads out of %s; %w", link, folder, sandbox.ErrHidden)
			}
		}
	}

	return nil
}

// linksIn returns the links that a manifest's path goes through, after the home or the current directory.
func linksIn(written string) []string {
	start, rest := ".", written
	if first, after, _ := strings.Cut(written, "/"); first == "~" {
		start, rest = first, after
	}
	if base, err := sandbox.NewBind(start, "/start"); err == nil && !filepath.IsAbs(written) {
		written = base.Host + "/" + rest
	}

	return sandbox.LinksOnTheWay(written)
}

// presentBinds returns those of the user's that are there. A remembered one
// was agreed to by its real path, which must still be that.
func presentBinds(chosen []sandbox.Bind) (binds []sandbox.Bind, err error) {
	const forget = "`--without binds --remember` forgets it"
	for _, kept := range chosen {
		bind, err := sandbox.NewBind(kept.Host, kept.Path)
		switch {
		case errors.Is(err, fs.ErrNotExist):
			ui.Note("the remembered %s is missing, and so not shared; %s", kept.Host, forget)
		case err != nil:
			return nil, exit.Usage("the remembered bind %v; %s", err, forget)
		case bind.Host != kept.Host:
			return nil, exit.Usage("the remembered %s now leads to %s; agree to that with --bind and --remember, or %s",
				kept.Host, bind.Host, forget)
		default:
			binds = append(binds, kept)
		}
	}

	return binds, nil
}
