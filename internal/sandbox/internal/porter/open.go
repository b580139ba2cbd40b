package porter

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/shellenv"
	"karapace.org/karapace/store/panics"
)

// openRequest has an address, or else a real path inside, whose file comes with it.
type openRequest struct{ Address, Path string }

const targetFile channel.Name = "target"

// The statuses of xdg-open.
const (
	statusUsage     = 1
	statusMissing   = 2
	statusNoOpener  = 3
	statusNotOpened = 4
)

// OpenMain is xdg-open, and returns its exit status.
func OpenMain(args []string) int { return askToOpen(args).tell("xdg-open") }

func askToOpen(args []string) answer {
	const usage = "usage: xdg-open FILE | ADDRESS"
	if slices.Equal(args, []string{"--help"}) || slices.Equal(args, []string{"--version"}) {
		fmt.Println("Karapace's xdg-open, which opens things with the host's programs\n" + usage)
		return answer{}
	}
	if len(args) != 1 || strings.HasPrefix(args[0], "-") {
		return answer{Status: statusUsage, Message: usage}
	}

	var r openRequest
	file, path, err := locate(args[0])
	if address, parseErr := url.Parse(args[0]); err != nil && parseErr == nil && address.Scheme == "file" {
		file, path, err = locate(address.Path)
	} else if err != nil && matches(anyAddress, args[0]) {
		r.Address, err = args[0], nil
	}
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return answer{Status: statusMissing, Message: fmt.Sprintf("%s: %v", cause.Path, cause.Err)}
	}
	r.Path = path

	_, last, _, err := ask(request{Open: &r}, channel.Named{targetFile: file}, errNoOpen)
	if err != nil {
		return answer{Status: statusNotOpened, Message: err.Error()}
	}

	return last
}

// openerWait is how long a failure is waited for. Some openers stay for as long as the program that they start.
const openerWait = 2 * time.Second

func (l Login) open(r openRequest, files channel.Named) answer {
	target, err := l.checkTarget(r, files[targetFile])
	if err != nil {
		return answer{Status: statusNotOpened, Message: err.Error()}
	}

	opener, err := l.findOpener(target)
	if err == nil {
		opener.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		err = opener.Start()
	}
	if err != nil {
		return answer{Status: statusNoOpener, Message: fmt.Sprintf("%v; install xdg-utils on the host", err)}
	}

	ended := make(chan error, 1)
	panics.Go(func() { ended <- opener.Wait() })
	select {
	case <-time.After(openerWait):
	case err := <-ended:
		if err != nil {
			const advice = "the host's %s failed (%v); try the same there to see why"
			return answer{Status: statusNotOpened, Message: fmt.Sprintf(advice, filepath.Base(opener.Path), err)}
		}
	}

	return answer{}
}

func (l Login) checkTarget(r openRequest, file *os.File) (string, error) {
	if r.Address != "" {
		// Some openers part their command line again, and would find options in it.
		escaped := strings.NewReplacer(" ", "%20", `"`, "%22", `\`, "%5C", "`", "%60")
		return escaped.Replace(r.Address), checkAddress(r.Address)
	}

	host, err := l.onHost(r.Path, file)
	if err != nil {
		return "", fmt.Errorf("%w; copy it to a folder that is shared, such as your home", err)
	}

	return host, checkFile(host)
}

// findOpener leaves the folders that the command can write out of PATH, for the opener and for what that starts.
func (l Login) findOpener(target string) (*exec.Cmd, error) {
	given := shellenv.New(l.Env, "")
	lists := []string{"PATH"}
	// These choose the program too. With the home folder a command has that choice anyway, and Flatpak's are there.
	if !l.isExposed(given.Get("HOME")) {
		lists = append(lists, "XDG_DATA_DIRS", "XDG_CONFIG_DIRS", "XDG_DATA_HOME", "XDG_CONFIG_HOME", "BROWSER")
	}

	variables := slices.Clone(l.Env)
	for _, name := range lists {
		all := filepath.SplitList(given.Get(name))
		safe := slices.DeleteFunc(slices.Clone(all), func(entry string) bool {
			_, err := os.Stat(entry)
			return l.isExposed(entry) || name == "PATH" && (err != nil || !filepath.IsAbs(entry))
		})
		if len(safe) < len(all) {
			variables = append(variables, name+"="+strings.Join(safe, ":"))
		}
	}
	host := shellenv.New(variables, "/")

	opener, err := host.Command(context.Background(), "xdg-open", target)
	if gio, gioErr := host.Command(context.Background(), "gio", "open", target); err != nil && gioErr == nil {
		return gio, nil
	}

	return opener, err
}

// isExposed reports whether the command can write to a path, or could make it.
func (l Login) isExposed(path string) bool {
	for path = filepath.Clean(path); filepath.IsAbs(path); path = filepath.Dir(path) {
		if real, err := filepath.EvalSymlinks(path); err == nil {
			return l.mayWrite(real) || l.mayWrite(path)
		}
	}

	return false
}

func (l Login) mayWrite(host string) bool {
	return slices.ContainsFunc(l.Writable, func(folder string) bool { return isWithin(host, folder) })
}
