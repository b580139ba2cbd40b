package dbusapi

import (
	"errors"
	"fmt"

	"github.com/godbus/dbus/v5"
)

// ErrorName is a D-Bus error name. As an error it matches an *Error of that name in errors.Is.
type ErrorName string

// The daemon's errors.
const (
	Failed           ErrorName = "org.karapace.Store1.Error.Failed"
	NotFound         ErrorName = "org.karapace.Store1.Error.NotFound"
	AlreadyExists    ErrorName = "org.karapace.Store1.Error.AlreadyExists"
	IntegrityFailure ErrorName = "org.karapace.Store1.Error.IntegrityFailure"
	Busy             ErrorName = "org.karapace.Store1.Error.Busy"
	Cancelled        ErrorName = "org.karapace.Store1.Error.Cancelled"
	NoSpace          ErrorName = "org.karapace.Store1.Error.NoSpace"
	Unauthorized     ErrorName = "org.karapace.Store1.Error.Unauthorized"
	InvalidArgument  ErrorName = "org.karapace.Store1.Error.InvalidArgument"
	TimedOut         ErrorName = "org.karapace.Store1.Error.TimedOut"
	TagMoved         ErrorName = "org.karapace.Store1.Error.TagMoved"
	NeedsConsent     ErrorName = "org.karapace.Store1.Error.NeedsConsent"
)

const unknownMethod ErrorName = "org.freedesktop.DBus.Error.UnknownMethod"

func (n ErrorName) Error() string { return string(n) }

// With returns an error of this name.
func (n ErrorName) With(format string, args ...any) error {
	return &Error{Name: n, Message: fmt.Sprintf(format, args...)}
}

// Error is the failure of a call or a job.
type Error struct {
	Name    ErrorName
	Message string
}

func (e *Error) Error() string { return e.Message }
func (e *Error) Unwrap() error { return e.Name }

// The client's own failures.
var (
	// ErrNoDaemon means that no daemon is there to talk to. It may be starting or exiting.
	ErrNoDaemon = errors.New("karapaced is not running")
	// ErrDaemonGone means that the daemon ended before it had answered.
	ErrDaemonGone = errors.New(
		"karapaced stopped before the work was done; run the command again, and it goes on from where it was")
)

func callError(err error) error {
	remote, ok := errors.AsType[dbus.Error](err)
	if !ok {
		return err
	}
	switch remote.Name {
	case "org.freedesktop.DBus.Error.ServiceUnknown", "org.freedesktop.DBus.Error.NameHasNoOwner",
		"org.freedesktop.DBus.Error.NoReply":
		return ErrDaemonGone
	}
	return &Error{Name: ErrorName(remote.Name), Message: remote.Error()}
}
