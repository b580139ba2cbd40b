// Package accounts reads passwd and group files, the host's and an environment's.
package accounts

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"
)

// maxFileSize is how much of a passwd or group file is read: about 200,000 accounts.
const maxFileSize = 16 << 20

// User is an entry of a passwd file, with its groups.
type User struct {
	Name, FullName, Home, Shell string
	UID, GID                    uint32
	// Group names GID. It is set only by HostUser.
	Group string
	// Groups begins with GID. It is set only by Find.
	Groups []uint32
}

// Read returns the text of a regular file, up to a limit, and closes it. An environment's may be anything.
func Read(file *os.File) string {
	defer file.Close()
	info, err := file.Stat()
	if err != nil || !info.Mode().IsRegular() {
		return ""
	}

	// io.Copy's own buffer would be most of what a start of a command allocates.
	var text strings.Builder
	text.Grow(int(min(info.Size(), maxFileSize)))
	_, _ = io.CopyBuffer(&text, io.LimitReader(file, maxFileSize), make([]byte, 4096))

	return text.String()
}

// ReadPath is Read for a path. A missing file is empty.
func ReadPath(path string) string {
	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return ""
	}

	return Read(file)
}

// entry finds the first line that has a name, or else an id, and at least so many fields.
func entry(text, nameOrID string, count int) []string {
	for _, column := range []int{0, 2} {
		for line := range strings.Lines(text) {
			if fields := strings.Split(strings.TrimSpace(line), ":"); len(fields) >= count && fields[column] == nameOrID {
				return fields
			}
		}
	}

	return nil
}

func parseID(text string) (uint32, bool) {
	id, err := strconv.ParseUint(text, 10, 32)
	return uint32(id), err == nil && id != 1<<32-1
}

// Find looks a user up by name or by number. Root, and any number, needs no entry.
func Find(passwd, group, nameOrID string) (User, bool) {
	fields := entry(passwd, nameOrID, 7)
	switch _, isNumber := parseID(nameOrID); {
	case fields != nil:
	case nameOrID == "root" || nameOrID == "0":
		fields = []string{"root", "", "0", "0", "", "/root", ""}
	case isNumber:
		fields = []string{nameOrID, "", nameOrID, nameOrID, "", "/", ""}
	default:
		return User{}, false
	}

	uid, uidOK := parseID(fields[2])
	gid, gidOK := parseID(fields[3])
	user := User{Name: fields[0], UID: uid, GID: gid, FullName: fields[4], Home: fields[5], Shell: fields[6]}
	user.Groups = []uint32{gid}
	for line := range strings.Lines(group) {
		fields := strings.Split(strings.TrimSpace(line), ":")
		if len(fields) < 4 || !slices.Contains(strings.Split(fields[3], ","), user.Name) {
			continue
		}
		if id, ok := parseID(fields[2]); ok && id != gid {
			user.Groups = append(user.Groups, id)
		}
	}

	return user, uidOK && gidOK
}

// FindGroup looks a group up by name or by number.
func FindGroup(group, nameOrID string) (uint32, bool) {
	if fields := entry(group, nameOrID, 3); fields != nil {
		return parseID(fields[2])
	}

	return parseID(nameOrID)
}

// HostUser describes whoever runs this program.
var HostUser = sync.OnceValue(func() User {
	user := User{UID: uint32(os.Geteuid()), GID: uint32(os.Getegid())}
	if fields := hostEntry("passwd", user.UID, 7); fields != nil {
		user.Name, user.FullName, user.Home, user.Shell = fields[0], fields[4], fields[5], fields[6]
	}
	user.Name = cmp.Or(user.Name, os.Getenv("USER"), fmt.Sprint("user", user.UID))

	user.Group = user.Name
	if fields := hostEntry("group", user.GID, 3); fields != nil {
		user.Group = fields[0]
	}

	return user
})

// hostEntry asks getent for an account that is in no file, such as one from LDAP or systemd-homed.
func hostEntry(database string, id uint32, count int) []string {
	key := fmt.Sprint(id)
	if fields := entry(ReadPath("/etc/"+database), key, count); fields != nil {
		return fields
	}
	answer, _ := exec.Command("getent", database, key).Output()

	return entry(string(answer), key, count)
}

// InPasswd returns a passwd file that has the user, in place of any other with that name or id.
func (u User) InPasswd(passwd string) string {
	passwd = cmp.Or(passwd, "root:x:0:0:root:/root:/bin/sh\n")
	u.Shell = cmp.Or(u.ChosenShell(passwd), u.Shell)

	return replace(passwd, u.Name, "x", fmt.Sprint(u.UID), fmt.Sprint(u.GID), u.FullName, u.Home, u.Shell)
}

// InGroup does the same for a group file and the user's group.
func (u User) InGroup(group string) string {
	return replace(cmp.Or(group, "root:x:0:\n"), u.Group, "x", fmt.Sprint(u.GID), "")
}

func replace(text string, fields ...string) string {
	var out strings.Builder
	for line := range strings.Lines(text) {
		old := strings.Split(line, ":")
		if old[0] != fields[0] && (len(old) < 3 || old[2] != fields[2]) {
			out.WriteString(strings.TrimSuffix(line, "\n") + "\n")
		}
	}

	return out.String() + join(fields...)
}

func join(fields ...string) string {
	for i, field := range fields {
		fields[i] = strings.NewReplacer(":", "_", "\n", "_").Replace(field)
	}

	return strings.Join(fields, ":") + "\n"
}
