package doctor

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"karapace.org/karapace/internal/sandbox"
)

// checkSandbox runs a command in a sandbox in the folder near, which proves more than any setting.
func checkSandbox(ctx context.Context, near string) []finding {
	if sandbox.LacksAttributes(near) {
		cause, remedy, _ := strings.Cut(sandbox.ErrNoAttributes.Error(), "; ")
		if os.Getenv("KARAPACE_OVERLAY") == "fuse" {
			return []finding{{"sandbox", warning, cause, "move the store to keep owners"}}
		}
		return []finding{{"sandbox", broken, "no environment can run: " + cause, remedy}}
	}
	if err := sandbox.Probe(ctx, near); err != nil {
		cause, _, _ := strings.Cut(err.Error(), "; the system must allow")
		return []finding{{"sandbox", broken, "no environment can run: " + cause, sandboxRemedy(readSetting)}}
	}
	works := finding{"sandbox", healthy, "a command runs in a sandbox", ""}
	if !sandbox.CanAnswerCalls() {
		works = finding{
			"sandbox", warning,
			"a command runs, but another program has the one seccomp listener. So it has a process group of its own, " +
				"and while it shares a folder, chown does nothing except under a package manager or `service`",
			"for a chown, use `run --no-cwd`; under WSL2, turning mirrored networking off frees the listener",
		}
	}

	count, err := sandbox.CountUsers()
	if err != nil {
		cause, remedy, _ := strings.Cut(err.Error(), "; ")
		const effect = ", so environments have only one user, and packages such as postgresql cannot set themselves up"
		return []finding{works, {"users", warning, cause + effect, remedy}}
	}

	users := finding{"users", healthy, fmt.Sprintf("environments can have %d users", count), ""}
	// Distributions give the id 65534 to nobody, whom apt and sshd need.
	if count <= 65534 {
		users.Status, users.Remedy = warning, "as root, widen your ranges in /etc/subuid and /etc/subgid to 65536 ids"
	}

	return []finding{works, users}
}

func readSetting(name string) string {
	value, _ := os.ReadFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/"))
	return strings.TrimSpace(string(value))
}

// sandboxRemedy names the first of the kernel's settings that stands in the way.
func sandboxRemedy(setting func(name string) string) string {
	const keep = ", and put that setting into a file in /etc/sysctl.d"
	switch {
	case setting("user.max_user_namespaces") == "0":
		return "as root, run `sysctl user.max_user_namespaces=28633`" + keep
	case setting("kernel.unprivileged_userns_clone") == "0":
		return "as root, run `sysctl kernel.unprivileged_userns_clone=1`" + keep
	case setting("kernel.apparmor_restrict_unprivileged_userns") == "1":
		program, _ := os.Executable()
		return "AppArmor allows user namespaces only to programs with a profile; " + appArmorRemedy(filepath.Dir(program))
	}

	return "keep the store on a local file system or install fuse-overlayfs; " +
		"in a container, allow user namespaces and leave /proc unmasked"
}

// appArmorRemedy looks for the profile that was installed with the programs in a folder.
func appArmorRemedy(programs string) string {
	for _, share := range []string{filepath.Join(programs, "../share"), os.Getenv("XDG_DATA_HOME")} {
		profile := filepath.Join(share, "apparmor/extra-profiles/karapace")
		if text, err := os.ReadFile(profile); err != nil || !strings.Contains(string(text), `"`+programs+"/karapace") {
			continue
		}

		// By AppArmor's convention the file is named after the path, so each installation has its own.
		loaded := "/etc/apparmor.d/" + strings.ReplaceAll(programs[1:], "/", ".") + ".karapace"

		return fmt.Sprintf("as root, run `install -m 644 %q %q && apparmor_parser --replace %[2]q`", profile, loaded)
	}

	return "install Karapace's package, which has one, or run `make install-user` and then this check again"
}
