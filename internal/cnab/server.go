package cnab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"slices"
	"strings"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// server is a repository over HTTP.
type server struct {
	client       *transport.Client
	url          string
	capabilities []string
	// refusal is set if the server would not say what it can do. The simple protocol may still work.
	refusal error
}

func (r Remote) dial(ctx context.Context, path string) (*server, error) {
	e := r.Endpoint
	if e.URL.Scheme != "http" && e.URL.Scheme != "https" {
		return nil, store.Errorf(store.ErrInvalid, "%s holds no bundles; use a hub, a web server or a directory", e.URL)
	}
	client, err := transport.New(transport.Server(e), transfer.NewLink(ctx, r.Limits))
	if err != nil {
		return nil, err
	}

	s := &server{client: client, url: e.URL.String() + path}
	root := e.URL.String() + "/"
	if path == "" {
		root = e.URL.Scheme + "://" + e.URL.Host + "/" // The URL is the repository's own.
	}
	return transfer.Retry(ctx, func() (*server, error) { return s, s.readCapabilities(ctx, root) })
}

func (s *server) readCapabilities(ctx context.Context, root string) error {
	response, err := s.client.Send(ctx, transport.Request{URL: root})
	if err != nil {
		return err
	}
	defer response.Body.Close()

	switch status := response.StatusCode; {
	case status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable:
		return s.client.StatusError(response)
	case status == http.StatusUnauthorized || status >= 500:
		s.refusal = s.client.StatusError(response)
	}

	// The specification's example has the value in quotes.
	announced := strings.Join(response.Header.Values(CapabilitiesHeader), " ")
	s.capabilities = strings.Fields(strings.ReplaceAll(announced, `"`, " "))
	return nil
}

func (s *server) can(capability string) bool { return slices.Contains(s.capabilities, capability) }

var errOtherType = errors.New("the answer is of another type")

// getJSON returns the answer with its header. Unless mediaType is empty, another gives errOtherType.
func getJSON[T any](ctx context.Context, s *server, url, mediaType string) (value T, header http.Header, err error) {
	retry := transfer.RetryPatiently[T]
	if mediaType == FetchService.MediaType() {
		retry = transfer.Retry[T] // The simple protocol is there to fall back on.
	}

	value, err = retry(ctx, func() (value T, err error) {
		response, err := s.client.Send(ctx, transport.Request{URL: url})
		if err != nil {
			return value, err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return value, s.client.StatusError(response)
		}
		header = response.Header
		if mediaType != "" && typeOf(header) != mediaType {
			return value, errOtherType
		}
		answer, err := s.client.DownloadOf(response, 0)
		if err != nil {
			return value, err
		}
		return readJSON[T](answer.Body, "the answer of "+s.url)
	})
	return value, header, err
}

func typeOf(header http.Header) string {
	mediaType, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	return mediaType
}

func (s *server) serviceURL(service Service) string { return s.url + "?service=" + string(service) }

// refs falls back after any failure of the smart protocol: if the cause is not
// that protocol's own, the simple one meets it again.
func (s *server) refs(ctx context.Context) (Refs, Protocol, error) {
	if s.can(CanSmart) {
		if refs, _, err := getJSON[Refs](ctx, s, s.serviceURL(FetchService), FetchService.MediaType()); err == nil {
			return refs, "smart", nil
		}
	}
	refs, _, err := getJSON[Refs](ctx, s, s.url+"/info/refs", "")
	return refs, "simple", err
}

func (s *server) blob(ctx context.Context, digest string, offset int64) (*transfer.Download, bool, error) {
	request := transport.Request{URL: s.url + "/blobs/" + digest, Immutable: true}
	download, header, err := s.client.Download(ctx, request, offset, "")
	return download, typeOf(header) == "multipart/signed", err
}

// holds finds out whether a listed blob has been lost, so that a push mends it.
func (s *server) holds(ctx context.Context, digest string) bool {
	if digest == "" {
		return true
	}
	_, err := s.client.Call(ctx, transport.Request{Method: http.MethodHead, URL: s.url + "/blobs/" + digest})
	return err == nil
}

func (s *server) put(ctx context.Context, m *Moved, content func() io.Reader) error {
	m.Protocol = "smart"
	needed := CanUploadThin
	if m.ArchiveDigest != "" {
		needed = CanUploadThick
	}
	readOnly := fmt.Errorf("%s does not offer %s; push to a hub that does, or to the directory that it serves",
		s.client.URL, needed)
	if !s.can(CanSmart) || !s.can(needed) {
		return cmp.Or(s.refusal, readOnly)
	}
	refs, _, err := getJSON[Refs](ctx, s, s.serviceURL(UploadService), UploadService.MediaType())
	if errors.Is(err, errOtherType) {
		return readOnly
	} else if err != nil {
		return err
	}
	added, err := refs.Add(m.Bundle)
	if err != nil {
		return err
	}
	m.Existed = !added
	if m.Existed && s.holds(ctx, m.DescriptorDigest()) && s.holds(ctx, m.ArchiveDigest) {
		return nil
	}

	upload := transport.Request{
		Method: http.MethodPost, URL: s.serviceURL(UploadService), Body: transport.Sized(m.Size, content),
		Header: http.Header{"Expect": {"100-continue"}}, // A bundle that is too large is refused before it is sent.
	}
	answer, err := transfer.RetryPatiently(ctx, func() (transport.Answer, error) { return s.client.Call(ctx, upload) })
	switch status := transport.RefusalIn(err).Status; {
	case status == http.StatusBadRequest:
		return store.Errorf(store.ErrInvalid, "%w", err)
	case status == http.StatusConflict:
		return store.Errorf(store.ErrExists, "%w", err)
	case err == nil && typeOf(answer.Header) != UploadService.MediaType():
		return readOnly
	}
	return err
}
