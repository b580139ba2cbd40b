package idmap

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"

	"karapace.org/karapace/internal/sandbox/internal/accounts"
	"karapace.org/karapace/store/panics"
)

// Maps are the two maps of a user namespace.
type Maps struct{ Users, Groups Map }

// Several reports whether there are ids beside the user's own.
func (m Maps) Several() bool { return len(m.Users) > 1 }

// OwnOnly returns the maps without the subordinate ids.
func (m Maps) OwnOnly() Maps { return Maps{m.Users[:1], m.Groups[:1]} }

// Single returns the maps that any user may have: themselves, as 0.
func Single() Maps {
	return Maps{Map{{Outside: uint32(os.Geteuid()), Count: 1}}, Map{{Outside: uint32(os.Getegid()), Count: 1}}}
}

// Subordinate returns the maps with this user's ranges, or says what is missing and how to get it.
func Subordinate() (Maps, error) {
	name := accounts.HostUser().Name
	maps := Maps{
		Users:  ranges("/etc/subuid", uint32(os.Geteuid()), name),
		Groups: ranges("/etc/subgid", uint32(os.Getegid()), name, "-g"),
	}
	if len(maps.Users) == 1 || len(maps.Groups) == 1 {
		if source := subidSource(); source != "" {
			return Maps{}, fmt.Errorf("getsubids gives %s no range from %s, which /etc/nsswitch.conf names; "+
				"install that program, or have the administrator assign a range, as with `ipa subid-generate`",
				name, source)
		}
		return Maps{}, fmt.Errorf("%s has no range in /etc/subuid and /etc/subgid; as root, give one that is free, "+
			"as with `usermod --add-subuids 100000-165535 --add-subgids 100000-165535 %[1]s`", name)
	}

	for _, program := range []string{"newuidmap", "newgidmap"} {
		if _, err := exec.LookPath(program); err != nil {
			return Maps{}, fmt.Errorf(
				"%s is not on PATH; install the uidmap package (shadow-utils or shadow elsewhere)", program)
		}
	}

	return maps, nil
}

// subidSource returns the service that has the ranges in place of the files, such as FreeIPA's sss, or "".
func subidSource() string {
	for line := range strings.Lines(accounts.ReadPath("/etc/nsswitch.conf")) {
		rest, found := strings.CutPrefix(strings.ToLower(line), "subid:")
		if sources := strings.Fields(rest); found && len(sources) > 0 && sources[0] != "files" {
			return sources[0]
		}
	}

	return ""
}

// ranges looks where newuidmap will. flags are those of getsubids.
func ranges(file string, own uint32, name string, flags ...string) Map {
	if subidSource() != "" {
		if listing, err := exec.Command("getsubids", append(flags, name)...).Output(); err == nil {
			return parseRanges(asLines(string(listing), name), own, name)
		}
	}

	return parseRanges(accounts.ReadPath(file), own, name, strconv.Itoa(os.Geteuid()))
}

// asLines turns what getsubids prints, such as "0: me 100000 65536", into lines of /etc/subuid.
func asLines(listing, name string) string {
	var text strings.Builder
	for line := range strings.Lines(listing) {
		if fields := strings.Fields(line); len(fields) >= 4 {
			fmt.Fprintf(&text, "%s:%s:%s\n", name, fields[len(fields)-2], fields[len(fields)-1])
		}
	}

	return text.String()
}

// Apply gives the maps to the new user namespace of a child.
func (m Maps) Apply(pid int) error {
	if !m.Several() {
		if err := os.WriteFile(fmt.Sprintf("/proc/%d/setgroups", pid), []byte("deny"), 0); err != nil {
			return err
		}
		return m.Write(pid)
	}

	var helpers panics.Group
	helpers.Go(func() error { return runHelper("newuidmap", pid, m.Users) })
	helpers.Go(func() error { return runHelper("newgidmap", pid, m.Groups) })

	return helpers.Wait()
}

// Write is Apply for a caller that is root in the parent namespace.
func (m Maps) Write(pid int) error {
	return errors.Join(
		os.WriteFile(fmt.Sprintf("/proc/%d/uid_map", pid), []byte(m.Users.String()), 0),
		os.WriteFile(fmt.Sprintf("/proc/%d/gid_map", pid), []byte(m.Groups.String()), 0))
}

func runHelper(program string, pid int, m Map) error {
	args := append([]string{strconv.Itoa(pid)}, strings.Fields(m.String())...)
	output, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		return fmt.Errorf("%s fails (%w): %s; it must be setuid root, and its caller must not have no_new_privs",
			program, err, strings.TrimSpace(string(output)))
	}

	return nil
}
