package jobs

import (
	"context"
	"errors"
	"strings"
	"syscall"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
)

// errorNames is the one table from Go errors to D-Bus errors. The first match counts.
var errorNames = []struct {
	class error
	name  dbusapi.ErrorName
}{
	{context.Canceled, dbusapi.Cancelled},
	{context.DeadlineExceeded, dbusapi.TimedOut},
	{syscall.ENOSPC, dbusapi.NoSpace},
	{syscall.EDQUOT, dbusapi.NoSpace},
	{transfer.ErrUnauthorized, dbusapi.Unauthorized},
	{transfer.ErrTagMoved, dbusapi.TagMoved},
	{store.ErrIntegrity, dbusapi.IntegrityFailure},
	{store.ErrNotFound, dbusapi.NotFound},
	{store.ErrExists, dbusapi.AlreadyExists},
	{store.ErrBusy, dbusapi.Busy},
	{store.ErrInvalid, dbusapi.InvalidArgument},
	{layertar.ErrRefused, dbusapi.InvalidArgument},
}

// Classify gives an error its D-Bus name, and a message that is safe to send and show.
func Classify(err error) *dbusapi.Error {
	failure := &dbusapi.Error{Name: dbusapi.Failed, Message: shortened(printable.Error(err))}
	if named, ok := errors.AsType[*dbusapi.Error](err); ok {
		failure.Name = named.Name
		return failure
	}
	for _, row := range errorNames {
		if errors.Is(err, row.class) {
			failure.Name = row.name
			break
		}
	}
	if failure.Name == dbusapi.NoSpace && !strings.Contains(failure.Message, "make room") {
		failure.Message += "; nothing is lost, so make room (`karapacectl rm` and `gc` work on a full disk) " +
			"and try again"
	}
	return failure
}

// maxText bounds a message or a subject, which may quote input of any length.
const maxText = 16 << 10

// shortened cuts the middle out of a long text, since a message ends with the next step.
func shortened(text string) string {
	if len(text) <= maxText {
		return text
	}
	return strings.ToValidUTF8(text[:maxText/2]+" … "+text[len(text)-maxText/2:], "")
}
