package store

import (
	"errors"
	"fmt"
)

// The classes of failure that callers tell apart, with errors.Is.
var (
	ErrNotFound  = errors.New("not found")
	ErrIntegrity = errors.New("integrity failure")
	ErrInvalid   = errors.New("invalid argument")
	ErrExists    = errors.New("already exists")
	ErrBusy      = errors.New("busy")
	ErrLocked    = errors.New("store is locked")
)

// Errorf is fmt.Errorf for an error of a class. The class is not part of the message.
func Errorf(class error, format string, args ...any) error {
	return &classed{class: class, cause: fmt.Errorf(format, args...)}
}

type classed struct{ class, cause error }

func (e *classed) Error() string   { return e.cause.Error() }
func (e *classed) Unwrap() []error { return []error{e.class, e.cause} }
