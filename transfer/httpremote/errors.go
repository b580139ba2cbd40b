package httpremote

import (
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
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

// NetworkError explains a failed request or read, and marks it *transfer.Temporary
// if another try could help.
func (e Endpoint) NetworkError(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err // Its URL may be a signed one that a redirect led to.
	}
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	lookup, _ := errors.AsType[*net.DNSError](err)
	switch {
	case untrusted:
		return fmt.Errorf("%s: %w; if it has a private CA, give that with `karapacectl remote add --ca`", e.URL, err)
	case notTLS || errors.Is(err, http.ErrSchemeMismatch):
		return fmt.Errorf("%s does not speak HTTPS; check the scheme and the port", e.URL)
	case errors.Is(err, errRedirect), lookup != nil && lookup.IsNotFound:
		return fmt.Errorf("%s: %w", e.URL, err)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return &transfer.Temporary{Err: fmt.Errorf("%s made no progress before the time-out", e.URL)}
	}
	return &transfer.Temporary{Err: fmt.Errorf("%s: %v", e.URL, err)} //nolint:errorlint // An EOF inside must not read as an end.
}

// StatusError turns a response that is not a success into an error, and closes it.
func (e Endpoint) StatusError(response *http.Response) error {
	defer response.Body.Close()
	request := response.Request
	for request.Response != nil {
		request = request.Response.Request
	}
	code, detail := e.detail(response)
	cause := fmt.Errorf("%s answered %d %s to %s %s%s", e.URL, response.StatusCode, http.StatusText(response.StatusCode),
		request.Method, strings.TrimPrefix(request.URL.Path, e.URL.Path), detail)
	switch status := response.StatusCode; {
	case status == http.StatusNotFound || status == http.StatusGone:
		return store.Errorf(store.ErrNotFound, "%w", cause)
	case status == http.StatusUnauthorized:
		return store.Errorf(transfer.ErrUnauthorized, "%w; run `karapacectl login` for this remote", cause)
	case code == "PERMISSION_DENIED":
		return store.Errorf(transfer.ErrUnauthorized, "%w", cause) // A hub gives its own advice.
	case status == http.StatusForbidden:
		return store.Errorf(transfer.ErrUnauthorized, "%w; ask whoever runs it for access, or log in as someone who has it", cause)
	case status == http.StatusProxyAuthRequired:
		return store.Errorf(transfer.ErrUnauthorized, "%w; put the user and password in the proxy's URL", cause)
	case status == http.StatusInsufficientStorage:
		return store.Errorf(syscall.ENOSPC, "%w; the remote's disk is full", cause)
	case status == http.StatusMethodNotAllowed || status == http.StatusNotImplemented:
		return fmt.Errorf("%w; it is read-only, so push to the directory or the hub behind it", cause)
	case code == "UPSTREAM_FAILED":
		return cause // A replica has tried its primary already, and says why that failed.
	case status == http.StatusRequestEntityTooLarge:
		return fmt.Errorf("%w; it is read-only, or whoever runs it has to raise its limit on uploads", cause)
	case status == http.StatusRequestTimeout || status == http.StatusTooManyRequests || status >= 500:
		return &transfer.Temporary{Err: cause, After: retryAfter(response.Header.Get("Retry-After"))}
	}
	return cause
}

// detail quotes the server's own explanation: short, on one line, and with none of our secrets.
func (e Endpoint) detail(response *http.Response) (code, quoted string) {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 4<<10))
	// The hub's form and an OCI registry's.
	var structured struct {
		Error  struct{ Code, Message string }
		Errors []struct{ Message string }
	}
	text := strings.TrimSpace(string(body))
	if json.Unmarshal(body, &structured) == nil && structured.Error.Message != "" {
		text = structured.Error.Message
	} else if len(structured.Errors) > 0 {
		text = structured.Errors[0].Message
	}
	_, sent, _ := strings.Cut(response.Request.Header.Get("Authorization"), " ")
	for _, secret := range []string{sent, e.Token, e.Password} {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, "…")
		}
	}
	if text == "" || text[0] == '<' || strings.EqualFold(text, http.StatusText(response.StatusCode)) {
		return "", ""
	}
	return structured.Error.Code, fmt.Sprintf(": %.300q", text)
}

func retryAfter(header string) time.Duration {
	if seconds, err := strconv.ParseUint(header, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if moment, err := http.ParseTime(header); err == nil {
		return max(time.Until(moment), 0)
	}
	return 0
}

func (e Endpoint) notARemote() error {
	return fmt.Errorf("%s is not a Karapace remote: it answered with a web page; check the URL, and whether the network wants you to log in first", e.URL)
}
