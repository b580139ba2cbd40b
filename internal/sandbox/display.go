package sandbox

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"

	"karapace.org/karapace/internal/sandbox/internal/session"
	"karapace.org/karapace/internal/sandbox/internal/xproxy"
)

// DisplayDir is where X11 servers have their sockets.
const DisplayDir = "/tmp/.X11-unix"

// Display is an X11 display of the host, which the keeper passes on.
type Display struct {
	Server xproxy.Server
	Number int
	// Screen is "" or a dot and a number.
	Screen string
}

var localDisplay = regexp.MustCompile(`^(?:unix)?:(\d{1,5})(\.\d{1,3})?$`)

// FindDisplay returns the display that a value of DISPLAY names, or nil if it is not on a local socket.
func FindDisplay(name string) *Display {
	parts := localDisplay.FindStringSubmatch(name)
	if parts == nil {
		return nil
	}

	number, _ := strconv.Atoi(parts[1]) // It has at most five digits.
	display := &Display{Number: number, Screen: parts[2]}
	display.Server.Socket = displaySocket(number)

	if file, err := os.Open(AuthorityFile()); err == nil {
		defer file.Close()
		authority, _ := io.ReadAll(io.LimitReader(file, xproxy.MaxAuthoritySize))
		hostname, _ := os.Hostname()
		display.Server.Cookie = xproxy.FindCookie(authority, hostname, strconv.Itoa(number))
	}

	return display
}

// AuthorityFile is where the user has their cookies for X11.
func AuthorityFile() string {
	return cmp.Or(os.Getenv("XAUTHORITY"), filepath.Join(os.Getenv("HOME"), ".Xauthority"))
}

func displaySocket(number int) string { return fmt.Sprint(DisplayDir, "/X", number) }

// ShareDisplay passes a display on if one of the binds has its socket, as with --env DISPLAY --bind /tmp/.X11-unix.
func (s *Spec) ShareDisplay(name string) {
	display := FindDisplay(name)
	if display == nil {
		return
	}

	socket, err := filepath.EvalSymlinks(display.Server.Socket)
	if err == nil && slices.ContainsFunc(s.Binds, func(bind Bind) bool { return IsWithin(socket, bind.Host) }) {
		s.Display = display
	}
}

// aliasOffset puts the display's number inside well away from those that servers take.
const aliasOffset = 1000

// mountDisplay gives the display another number inside. A client tries the abstract
// socket of its number first, and with the host's network that is the server itself.
func (l *launcher) mountDisplay(v *view, _ sources) (err error) {
	if l.Display == nil {
		return nil
	}

	number := l.Display.Number
	switch {
	case l.Person != nil:
		// It is the same at each login, since tmux hands the newest DISPLAY to windows in an older view.
		number = aliasOffset
	case !l.NoNetwork:
		number += aliasOffset
	}
	for !l.NoNetwork && isTaken("@"+displaySocket(number)) {
		number++
	}

	if err := v.scratch(DisplayDir, "1777"); err != nil {
		return err
	}
	if l.made[session.DisplaySocket], err = session.Listen(displaySocket(number)); err != nil {
		return err
	}
	l.variables["DISPLAY"] = fmt.Sprint(":", number, l.Display.Screen)

	if user := l.Joined.User; l.isOtherUser() {
		return os.Chown(displaySocket(number), int(user.UID), int(user.GID))
	}

	return nil
}

func isTaken(abstractName string) bool {
	conn, err := net.Dial("unix", abstractName)
	return err == nil && conn.Close() == nil
}
