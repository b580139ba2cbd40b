// Package exit has the errors that decide karapacectl's exit status.
package exit

import (
	"errors"

	"karapace.org/karapace/dbusapi"
)

// Error ends the program with a status of its own, and with no message if that is empty.
type Error struct {
	Status  int
	Message string
}

func (e *Error) Error() string { return e.Message }

// Usage returns the error for a wrong command line or input.
func Usage(format string, args ...any) error { return dbusapi.InvalidArgument.With(format, args...) }

// Status is the one table from errors to exit statuses.
func Status(err error) int {
	if own, ok := errors.AsType[*Error](err); ok {
		return own.Status
	}
	switch {
	case errors.Is(err, dbusapi.InvalidArgument):
		return 2
	case errors.Is(err, dbusapi.IntegrityFailure):
		return 3
	case errors.Is(err, dbusapi.Cancelled):
		return 130
	}
	return 1
}
