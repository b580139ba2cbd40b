package transport

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// ErrNoTLS is in the error for an https:// address at which something else answers.
var ErrNoTLS = errors.New("does not speak HTTPS")

// explained marks an error that NetworkError has nothing to add to.
type explained struct{ error }

func (e explained) Unwrap() error { return e.error }

// NetworkError explains a failed request or read, and marks it *transfer.Temporary
// if another try could help.
func (s Server) NetworkError(err error) error {
	if known, ok := errors.AsType[explained](err); ok {
		return known
	}
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // Its URL may be a signed one that a redirect led to.
	}

	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	lookup, _ := errors.AsType[*net.DNSError](err)
	switch {
	case untrusted:
		err = fmt.Errorf("%s: %w; if it has a private CA, give that with `karapacectl remote add --ca`", s.URL, err)
	case notTLS || errors.Is(err, http.ErrSchemeMismatch):
		err = fmt.Errorf("%s %w; check the scheme and the port", s.URL, ErrNoTLS)
	case lookup != nil && lookup.IsNotFound:
		err = fmt.Errorf("%s: %w", s.URL, err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = &transfer.Temporary{Err: fmt.Errorf("%s made no progress before the time-out", s.URL)}
	default:
		//nolint:errorlint // An EOF inside must not read as an end.
		err = &transfer.Temporary{Err: fmt.Errorf("%s: %v", s.URL, err)}
	}
	return explained{err}
}

// WebPageError is the error for a web page in place of an answer, as from a captive portal.
func (s Server) WebPageError() error {
	return fmt.Errorf("%s is not a Karapace remote: it answered with a web page; "+
		"check the URL, and whether the network wants you to log in first", s.URL)
}

// StatusError turns a response that is not a success into an error, and closes it. The
// error has a class, advice, and a *Refusal inside.
func (s Server) StatusError(response *http.Response) error {
	refusal := s.refusalOf(response)
	asked, answering := firstRequest(response), response.Request.URL

	switch status := refusal.Status; {
	case status == http.StatusNotFound || status == http.StatusGone:
		return store.Errorf(store.ErrNotFound, "%w", refusal)
	case status == http.StatusUnauthorized && !sameServer(asked.URL, answering):
		return store.Errorf(transfer.ErrUnauthorized,
			"%w; it redirects to %s://%s, which is given no credentials, so use that address for the remote",
			refusal, answering.Scheme, answering.Host)
	case status == http.StatusUnauthorized:
		return store.Errorf(transfer.ErrUnauthorized,
			"%w; run `karapacectl login` for this remote, with --username NAME if you have a password", refusal)
	case refusal.Code == "PERMISSION_DENIED":
		return store.Errorf(transfer.ErrUnauthorized, "%w", refusal) // A hub gives its own advice.
	case status == http.StatusForbidden:
		return store.Errorf(transfer.ErrUnauthorized,
			"%w; ask whoever runs it for access, or log in as someone who has it", refusal)
	case status == http.StatusProxyAuthRequired:
		return store.Errorf(transfer.ErrUnauthorized, "%w; put the user and password in the proxy's URL", refusal)
	case status == http.StatusInsufficientStorage:
		return store.Errorf(syscall.ENOSPC, "%w; the remote's disk is full", refusal)
	case refusal.IsUnsupported() && asked.Method == http.MethodDelete:
		return fmt.Errorf("%w; it does not allow deleting, so ask whoever runs it", refusal)
	case refusal.IsUnsupported():
		return fmt.Errorf("%w; it is read-only, so push to the directory, hub or registry behind it", refusal)
	case refusal.Code == "UPSTREAM_FAILED":
		return refusal // A replica has tried its primary already, and says why that failed.
	case status == http.StatusRequestEntityTooLarge:
		return fmt.Errorf("%w; it is read-only, or whoever runs it has to raise its limit on uploads", refusal)
	case status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= 500:
		return &transfer.Temporary{
			Err:   refusal,
			After: retryAfter(response.Header),
			Busy:  status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable,
		}
	}
	return refusal
}

// firstRequest returns the request that led to a response, before any redirect.
func firstRequest(response *http.Response) *http.Request {
	request := response.Request
	for request.Response != nil {
		request = request.Response.Request
	}
	return request
}

// pathOf returns what was asked for, without the query, which may hold a secret.
func (s Server) pathOf(response *http.Response) string {
	return strings.TrimPrefix(firstRequest(response).URL.Path, s.URL.Path)
}

func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}

	moment, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	// The moment is by the server's clock, which need not agree with ours.
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return max(moment.Sub(now), 0)
}
