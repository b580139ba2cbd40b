package front

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"karapace.org/karapace/hub/internal/access"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// Error is a refusal as the client sees it.
type Error struct {
	Status int
	// Code is a protocol's own name for the error. Empty means the usual one for the status.
	Code    string
	Message string
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an Error. The message names the cause and the next step.
func Errorf(status int, format string, args ...any) *Error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// WithCode returns the error under a protocol's own code.
func (e *Error) WithCode(code string) *Error { return &Error{e.Status, code, e.Message} }

// statusClientLeft is only logged, since nobody is left to hear it.
const statusClientLeft = 499

var statusOfClass = []struct {
	class  error
	status int
}{
	{store.ErrNotFound, http.StatusNotFound},
	{store.ErrInvalid, http.StatusBadRequest},
	{storage.ErrMismatch, http.StatusBadRequest},
	{store.ErrExists, http.StatusConflict},
	{store.ErrBusy, http.StatusServiceUnavailable},
	{storage.ErrTooLarge, http.StatusRequestEntityTooLarge},
	{storage.ErrImmutable, http.StatusForbidden},
	{storage.ErrQuota, http.StatusForbidden},
	{access.ErrDenied, http.StatusUnauthorized},
}

// explain turns any error into a refusal. The text of an unexpected one stays in the log.
func (r *Request) explain(err error) *Error {
	if known, ok := errors.AsType[*Error](err); ok {
		return known
	}
	for _, row := range statusOfClass {
		if errors.Is(err, row.class) {
			return Errorf(row.status, "%v", err)
		}
	}
	switch {
	case storage.IsFull(err):
		return Errorf(http.StatusInsufficientStorage, "the hub's disk is full and nothing was stored; ask its operator to free space or run karapace-hub gc")
	case errors.Is(err, context.Canceled) && r.Context().Err() != nil:
		return Errorf(statusClientLeft, "the client left")
	}
	return Errorf(http.StatusInternalServerError, "the hub failed; its operator finds the cause in the log under %s", r.ID)
}

var codeOfStatus = map[int]string{
	http.StatusUnauthorized:          "AUTHENTICATION_FAILED",
	http.StatusForbidden:             "PERMISSION_DENIED",
	http.StatusNotFound:              "RESOURCE_NOT_FOUND",
	http.StatusConflict:              "CONFLICT",
	http.StatusPreconditionFailed:    "PRECONDITION_FAILED",
	http.StatusRequestEntityTooLarge: "TOO_LARGE",
	http.StatusTooManyRequests:       "RATE_LIMITED",
	http.StatusInternalServerError:   "INTERNAL_ERROR",
	http.StatusBadGateway:            "UPSTREAM_FAILED",
	http.StatusServiceUnavailable:    "UNAVAILABLE",
	http.StatusInsufficientStorage:   "NO_SPACE",
}

// WriteError writes the body for protocols that have none of their own.
func WriteError(w http.ResponseWriter, r *Request, e *Error) {
	var body struct {
		Error struct {
			Code    string `json:"code"`
			Message string `json:"message"`
			Details struct {
				Resource  string `json:"resource"`
				Path      string `json:"path"`
				RequestID string `json:"request_id"`
			} `json:"details"`
		} `json:"error"`
	}
	body.Error.Code, body.Error.Message = "INVALID_REQUEST", e.Message
	if e.Code != "" {
		body.Error.Code = e.Code
	} else if code, ok := codeOfStatus[e.Status]; ok {
		body.Error.Code = code
	}
	details := &body.Error.Details
	details.Resource, details.Path, details.RequestID = r.api.Resource, r.URL.Path, r.ID
	_ = WriteJSON(w, e.Status, body)
}
