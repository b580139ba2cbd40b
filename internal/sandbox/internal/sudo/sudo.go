// Package sudo is the sudo of `enter`: this program, mounted under that name.
//
// The real one cannot work there, because the environment's files are the person's
// own and so nothing is setuid root. This one enters a user namespace below the
// person's, in which those files are root's. It gains nothing on the host.
package sudo

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/internal/sandbox/internal/bundle"
	"karapace.org/karapace/internal/sandbox/internal/channel"
	"karapace.org/karapace/internal/sandbox/internal/confine"
	"karapace.org/karapace/internal/sandbox/internal/rawexec"
	"karapace.org/karapace/internal/sandbox/internal/relay"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// Socket is where the keeper hands out root's namespaces. Only the person can connect.
const Socket = "/dev/.karapace/sudo.sock"

// LentLocales is the LOCPATH of a person whose locale the environment lacks.
const LentLocales = "/dev/.karapace/locale"

// SystemPath is root's PATH.
const SystemPath = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

// namingOwners are the commands that stay in the person's view of the files, where their name is known.
var namingOwners = []string{"chgrp", "chown", "install"}

// Main runs a command line of sudo, and returns its exit status.
func Main(args []string) int {
	status, err := run(args)
	if err != nil {
		for line := range strings.Lines(err.Error()) {
			fmt.Fprintln(os.Stderr, "sudo:", printable.String(strings.TrimSuffix(line, "\n")))
		}
		return 1
	}

	return status
}

func run(args []string) (int, error) {
	o, err := parseOptions(args)
	if err != nil {
		return 0, err
	}

	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: Socket})
	if err != nil {
		return 0, fmt.Errorf("only the user who entered the environment may use sudo: %w", err)
	}
	defer conn.Close()

	if o.answerQuery() {
		return 0, nil
	}

	reply, files, err := channel.Receive[session.Reply](channel.Channel{UnixConn: conn})
	if err != nil {
		return 0, err
	}
	defer files.Close()

	program, err := o.plan(reply.Joined, files)
	if err != nil {
		return 0, err
	}

	// A script may look $SUDO_USER up. A package's does not, and may rewrite the files of accounts.
	executable := path.Base(strings.Join(o.command[:min(len(o.command), 1)], ""))
	if reply.Joined.LendsAccount && !confine.IsSystemManager(executable) && !slices.Contains(namingOwners, executable) {
		_, _ = conn.Write([]byte{0})
		_, _ = conn.Read(make([]byte, 1))
	}

	signals := relay.New()
	child, err := program.Start()
	if err != nil || o.background {
		return 0, err
	}
	status, err := signals.Wait(child.PID)

	// The keeper closes once the person sees any user that the command added.
	_ = conn.CloseWrite()
	_, _ = conn.Read(make([]byte, 1))

	return status, err
}

// ChangeShell is chsh, which could not check a password: it has sudo run the environment's own, for the user.
func ChangeShell(packaged string, args []string) int {
	if name := accounts.HostUser().Name; !slices.Contains(args, name) {
		args = append(args, name)
	}

	return Main(append([]string{"--", packaged}, args...))
}

// answerQuery reports whether that was all there was to do.
func (o options) answerQuery() bool {
	switch o.query {
	case 'h':
		fmt.Println(usage)
	case 'V':
		fmt.Println("Karapace's sudo, which makes you root of this environment")
	case 'l':
		fmt.Println(cmp.Or(strings.Join(o.command, " "), "    (ALL : ALL) NOPASSWD: ALL"))
	case 0:
		return false
	default:
		return len(o.command) == 0 && !o.login && !o.shell
	}

	return true
}

func (o options) target(person accounts.User) (accounts.User, error) {
	name, groups := cmp.Or(o.user, "root"), accounts.ReadPath("/etc/group")
	user, found := accounts.Find(accounts.ReadPath("/etc/passwd"), groups, name)
	if name == person.Name || name == fmt.Sprint(person.UID) {
		user, found = person, true
	}
	if !found {
		return user, fmt.Errorf("unknown user %s", name)
	}

	if o.group != "" {
		if user.GID, found = accounts.FindGroup(groups, o.group); !found {
			return user, fmt.Errorf("unknown group %s", o.group)
		}
		user.Groups = append(user.Groups, user.GID)
	}

	return user, nil
}

func (o options) plan(joined session.Joined, files channel.Named) (*rawexec.Program, error) {
	user, err := o.target(joined.User)
	if err != nil {
		return nil, err
	}

	dir, _ := os.Getwd()
	o.setVariables(user, joined.User)
	executable, argv, err := o.commandLine()
	if err != nil {
		return nil, err
	}

	program := new(rawexec.Program)
	if o.background {
		program.Detach()
	} else if unix.Getpgrp() == 0 && relay.NeedsOwnGroup(append([]string{executable}, argv[1:]...)) {
		program.TakeTerminal()
	}

	isPerson := user.UID == joined.User.UID && user.UID != 0
	if os.Geteuid() != 0 && !isPerson {
		program.Enter(files[session.RootUsers])
		if !slices.Contains(namingOwners, path.Base(executable)) {
			program.Enter(files[session.RootMounts])
		}
		if joined.KeepOwners && !confine.IsSystemManager(executable) {
			program.Filter(confine.OwnersFilter())
		}
		program.LimitCapabilities(confine.RootCapabilities)
	}

	if info, err := os.Stat(user.Home); o.login && (errors.Is(err, os.ErrPermission) || err == nil && info.IsDir()) {
		dir = user.Home
	}
	program.Chdir(cmp.Or(dir, "/"))
	if o.dir != "" {
		program.Chdir(o.dir)
	}

	if !isPerson && (user.UID != 0 || user.GID != 0) {
		become(program, user, joined.SeveralUsers)
	}
	if isPerson && os.Geteuid() == 0 {
		// Root's id is the person's own on the host, and the number that they have elsewhere is a stranger's here.
		become(program, user, false)
	}
	program.Exec(executable, argv, os.Environ())

	return program, nil
}

// become changes user. With no range, the one user that there is appears as them in a further namespace.
func become(program *rawexec.Program, user accounts.User, severalUsers bool) {
	if severalUsers {
		program.Become(user.UID, user.GID, user.Groups)
		return
	}

	program.Unshare(unix.CLONE_NEWUSER)
	program.WriteFile("/proc/self/setgroups", "deny")
	program.WriteFile("/proc/self/uid_map", fmt.Sprint(user.UID, 0, 1))
	program.WriteFile("/proc/self/gid_map", fmt.Sprint(user.GID, 0, 1))
}

// setVariables changes this process's own. Unlike the real sudo it keeps most, such as the proxy.
func (o options) setVariables(user, person accounts.User) {
	shell := cmp.Or(user.Shell, "/bin/sh")
	if o.shell {
		shell = cmp.Or(os.Getenv("SHELL"), shell)
	}

	// A database that a package creates with a lent locale would not start without it.
	isLent := os.Getenv("LOCPATH") == LentLocales
	for _, variable := range os.Environ() {
		name, _, _ := strings.Cut(variable, "=")
		// These name folders of the person's, which another user would fill or fail on.
		isFolder := strings.HasPrefix(name, "XDG_") || name == "GNUPGHOME"
		if isFolder && !o.keepVariables || isLent && (strings.HasPrefix(name, "LC_") || name == "LOCPATH") {
			_ = os.Unsetenv(name)
		}
	}
	if isLent {
		_ = os.Setenv("LANG", "C.UTF-8")
	}

	set := []string{
		"PATH=" + SystemPath + ":" + os.Getenv("PATH"), "HOME=" + user.Home, "USER=" + user.Name, "LOGNAME=" + user.Name,
		"SHELL=" + shell, "SUDO_USER=" + person.Name, fmt.Sprint("SUDO_UID=", person.UID),
		fmt.Sprint("SUDO_GID=", person.GID), "SUDO_COMMAND=" + strings.Join(o.command[:min(len(o.command), 1)], ""),
	}
	// Root's view has no mount on the environment's bundle.
	if os.Getenv("SSL_CERT_FILE") == bundle.Path && os.Getenv(bundle.GitVariable) == "" {
		set = append(set, bundle.GitVariable+"="+bundle.Path)
	}
	for _, variable := range append(set, o.variables...) {
		name, value, _ := strings.Cut(variable, "=")
		_ = os.Setenv(name, value)
	}
}

func (o options) commandLine() (executable string, argv []string, err error) {
	argv = o.command
	if o.login || o.shell {
		argv = []string{os.Getenv("SHELL")}
		if len(o.command) > 0 {
			argv = append(argv, "-c", shellLine(o.command))
		}
	}

	// A path may be one that only root can see.
	executable = argv[0]
	if !strings.Contains(executable, "/") {
		if executable, err = exec.LookPath(argv[0]); err != nil {
			return "", nil, fmt.Errorf("%s: command not found", argv[0])
		}
	}
	if o.login {
		argv[0] = "-" + path.Base(argv[0])
	}

	return executable, argv, nil
}
