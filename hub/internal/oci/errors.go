package oci

import (
	"cmp"
	"errors"
	"net/http"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

func withCode(err error, unknown string) error {
	refusal, refused := errors.AsType[*front.Error](err)
	switch {
	case errors.Is(err, store.ErrNotFound), refused && refusal.Status == http.StatusNotFound:
		return front.Errorf(http.StatusNotFound, "%v", err).WithCode(unknown)
	case errors.Is(err, storage.ErrMismatch):
		return invalid("DIGEST_INVALID", "%v", err)
	}
	return err
}

func invalid(code, format string, args ...any) error {
	return front.Errorf(http.StatusBadRequest, format, args...).WithCode(code)
}

var codeOfStatus = map[int]string{
	http.StatusBadRequest:            "BLOB_UPLOAD_INVALID",
	http.StatusUnauthorized:          "UNAUTHORIZED",
	http.StatusForbidden:             "DENIED",
	http.StatusRequestEntityTooLarge: "SIZE_INVALID",
	http.StatusTooManyRequests:       "TOOMANYREQUESTS",
	http.StatusBadGateway:            "UNAVAILABLE",
	http.StatusServiceUnavailable:    "UNAVAILABLE",
}

// WriteError writes OCI's error body.
func WriteError(w http.ResponseWriter, _ *front.Request, e *front.Error) {
	type item struct {
		Code    string `json:"code"`
		Message string `json:"message"`
	}
	announce(w)
	_ = front.WriteJSON(w, e.Status, struct {
		Errors []item `json:"errors"`
	}{[]item{{cmp.Or(e.Code, codeOfStatus[e.Status], "UNKNOWN"), e.Message}}})
}
