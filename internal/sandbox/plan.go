package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// plan is a call of bubblewrap.
type plan struct {
	view
	options   []string
	files     []*os.File
	command   []string
	arguments []string
}

// capabilities let root inside treat the environment's files and processes as
// root does. They count for nothing that is not the user's own.
var capabilities = []string{"CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "KILL", "MKNOD", "NET_BIND_SERVICE", "SETFCAP", "SETGID", "SETUID", "SYS_CHROOT"}

// aptConfig keeps apt from changing to a user who does not exist here. It lives
// in /dev, which is the sandbox's own, so it never becomes a change.
const (
	aptConfig     = "APT::Sandbox::User \"root\";\n"
	aptConfigName = ".karapace-apt.conf"
)

func newPlan(spec Spec) (*plan, error) {
	p := &plan{view: view{overlay: spec.Overlay}, command: spec.Command}
	// The second user namespace locks the mounts, and shuts the command out of process 1, which sees the host.
	p.option("--unshare-user", "--uid", "0", "--gid", "0", "--unshare-ipc", "--unshare-uts", "--cap-drop", "ALL")
	for _, capability := range capabilities {
		p.option("--cap-add", "CAP_"+capability)
	}
	if spec.NoNetwork {
		p.option("--unshare-net")
	}
	if err := p.fileSystem(spec); err != nil {
		return nil, err
	}
	variables := environment(spec.Env)
	for _, name := range slices.Sorted(maps.Keys(variables)) {
		p.option("--setenv", name, variables[name])
	}
	if err := p.start(spec, variables); err != nil {
		return nil, err
	}
	filter, err := p.pass(seccompFilter())
	if err != nil {
		return nil, err
	}
	p.option("--seccomp", filter)
	// Through a file, because any user can read a command line and a variable may be a secret.
	options, err := p.pass([]byte(strings.Join(p.options, "\x00") + "\x00"))
	p.arguments = append([]string{"--args", options, "--"}, p.command...)
	return p, err
}

func (p *plan) option(words ...string) { p.options = append(p.options, words...) }

// pass returns the descriptor from which bubblewrap can read data.
func (p *plan) pass(data []byte) (string, error) {
	file, err := memoryFile(data)
	p.files = append(p.files, file)
	return strconv.Itoa(2 + len(p.files)), err
}

func (p *plan) fileSystem(spec Spec) error {
	p.option("--bind", spec.Overlay.path("merged"), "/")
	own := [][2]string{{"--proc", "/proc"}, {"--dev", "/dev"}, {"--tmpfs", "/sys"}}
	if spec.Overlay.ReadOnly {
		own = append(own, [2]string{"--tmpfs", "/tmp"})
	}
	// bubblewrap would follow an absolute link of the environment out of it, so it gets only resolved paths.
	resolved := map[string]string{}
	for _, mount := range own {
		at, err := p.add(Bind{Path: mount[1]}, true)
		if err != nil {
			return err
		}
		p.option(mount[0], at)
		resolved[mount[1]] = at
	}
	apt, err := p.pass([]byte(aptConfig))
	if err != nil {
		return err
	}
	// Programs size their thread pools by this folder.
	p.option("--ro-bind-try", "/sys/devices/system/cpu", resolved["/sys"]+"/devices/system/cpu")
	p.option("--file", apt, resolved["/dev"]+"/"+aptConfigName)
	for _, name := range []string{"/etc/resolv.conf", "/etc/hosts"} {
		if bind, err := NewBind(name, ""); err == nil && !spec.NoNetwork {
			bind.ReadOnly = true
			_ = p.bind(bind, nil) // An environment with no place for the file runs without it.
		}
	}
	// An outer bind must not cover an inner one.
	for _, bind := range slices.SortedStableFunc(slices.Values(spec.Binds), func(a, b Bind) int { return cmp.Compare(len(a.Path), len(b.Path)) }) {
		if err := p.bind(bind, spec.Hidden); err != nil {
			return fmt.Errorf("%w; give --bind another path, or use --no-cwd if it is the current directory", err)
		}
	}
	if spec.Overlay.ReadOnly {
		p.option("--remount-ro", "/")
	}
	return nil
}

func (p *plan) bind(bind Bind, hidden []string) error {
	info, err := os.Stat(bind.Host)
	if err != nil {
		return err
	}
	at, err := p.add(bind, info.IsDir())
	if err != nil {
		return err
	}
	switch {
	case bind.ReadOnly:
		p.option("--ro-bind", bind.Host, at)
	case isWithin(bind.Host, "/dev"):
		p.option("--dev-bind", bind.Host, at)
	default:
		p.option("--bind", bind.Host, at)
	}
	var covered []string
	for _, private := range resolveAll(hidden) {
		if private == bind.Host || !isWithin(private, bind.Host) || slices.ContainsFunc(covered, func(c string) bool { return isWithin(private, c) }) {
			continue
		}
		covered = append(covered, private)
		inside := path.Join(at, private[len(bind.Host):])
		if info, err := os.Stat(private); err == nil && info.IsDir() {
			p.option("--tmpfs", inside)
		} else {
			p.option("--ro-bind", os.DevNull, inside)
		}
	}
	return nil
}

// resolveAll returns the real paths of those that exist, outer ones first.
func resolveAll(paths []string) (resolved []string) {
	for _, name := range paths {
		if target, err := filepath.EvalSymlinks(name); err == nil && filepath.IsAbs(target) {
			resolved = append(resolved, target)
		}
	}
	slices.Sort(resolved)
	return resolved
}

func environment(settings []string) map[string]string {
	variables := map[string]string{
		"PATH": "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/root", "USER": "root", "LOGNAME": "root",
		"LANG": "C.UTF-8", "APT_CONFIG": "/dev/" + aptConfigName,
	}
	for _, name := range []string{"TERM", "COLORTERM", "NO_COLOR"} {
		if value, set := os.LookupEnv(name); set {
			variables[name] = value
		}
	}
	for _, setting := range settings {
		// A NUL would let a manifest's text become options of bubblewrap.
		if name, value, ok := strings.Cut(setting, "="); ok && name != "" && !strings.Contains(setting, "\x00") {
			variables[name] = value
		}
	}
	return variables
}

// start settles where the command starts, and what it is.
func (p *plan) start(spec Spec, variables map[string]string) error {
	isDir := func(name string) bool {
		info, err := p.stat(name)
		return path.IsAbs(name) && err == nil && (info == nil || info.IsDir())
	}
	dir := cmp.Or(spec.StartDir, variables["HOME"])
	if !isDir(dir) {
		dir = "/"
	}
	if dir = path.Join(dir, spec.WorkDir); path.IsAbs(spec.WorkDir) {
		dir = spec.WorkDir
	}
	if !isDir(dir) {
		return errors.New("the environment has no folder " + dir + "; check --workdir")
	}
	p.option("--chdir", dir)
	if len(p.command) > 0 {
		return p.lookPath(p.command[0], variables["PATH"], dir)
	}
	for _, shell := range []string{variables["SHELL"], "/bin/bash", "/bin/sh"} {
		if p.lookPath(shell, variables["PATH"], dir) == nil {
			p.command = []string{shell}
			return nil
		}
	}
	return &startError{statusNotFound, "the environment has neither /bin/bash nor /bin/sh; name a command after --"}
}
