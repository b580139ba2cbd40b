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

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/httpremote"
)

// server is a repository over HTTP.
type server struct {
	endpoint     httpremote.Endpoint
	client       *http.Client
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
	client, err := e.Client(transfer.NewLink(ctx, r.Limits))
	if err != nil {
		return nil, err
	}
	s, root := &server{endpoint: e, client: client, url: e.URL.String() + path}, e.URL.String()+"/"
	if path == "" {
		root = e.URL.Scheme + "://" + e.URL.Host + "/" // The URL is the repository's own.
	}
	return transfer.Retry(ctx, func() (*server, error) {
		response, err := s.send(ctx, http.MethodGet, root, nil, nil)
		if err != nil {
			return nil, err
		}
		if status := response.StatusCode; status == http.StatusUnauthorized || status == http.StatusTooManyRequests || status >= 500 {
			s.refusal = e.StatusError(response)
		}
		// The specification's example has the value in quotes.
		s.capabilities = strings.Fields(strings.ReplaceAll(strings.Join(response.Header.Values(CapabilitiesHeader), " "), `"`, " "))
		return s, response.Body.Close()
	})
}

func (s *server) can(capability string) bool { return slices.Contains(s.capabilities, capability) }

func (s *server) send(ctx context.Context, method, url string, body io.Reader, prepare func(*http.Request)) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, body)
	if err != nil {
		return nil, err
	}
	if prepare != nil {
		prepare(request)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return nil, s.endpoint.NetworkError(err)
	}
	return response, nil
}

var errOtherType = errors.New("the answer is of another type")

// getJSON returns the answer with its header. Unless mediaType is empty, another gives errOtherType.
func getJSON[T any](ctx context.Context, s *server, url, mediaType string) (value T, header http.Header, err error) {
	value, err = transfer.Retry(ctx, func() (value T, err error) {
		response, err := s.send(ctx, http.MethodGet, url, nil, nil)
		if err != nil {
			return value, err
		}
		defer response.Body.Close()
		if response.StatusCode != http.StatusOK {
			return value, s.endpoint.StatusError(response)
		}
		if header = response.Header; mediaType != "" && typeOf(response) != mediaType {
			return value, errOtherType
		}
		answer, err := s.endpoint.Download(response, 0)
		if err != nil {
			return value, err
		}
		return readJSON[T](answer.Body, "the answer of "+s.url)
	})
	return value, header, err
}

func typeOf(response *http.Response) string {
	mediaType, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type"))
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
	response, err := s.send(ctx, http.MethodGet, s.url+"/blobs/"+digest, nil, func(r *http.Request) { //nolint:bodyclose // It goes on in the download.
		if offset > 0 {
			r.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
		}
	})
	if err != nil {
		return nil, false, err
	}
	if response.StatusCode != http.StatusOK && response.StatusCode != http.StatusPartialContent {
		return nil, false, s.endpoint.StatusError(response)
	}
	download, err := s.endpoint.Download(response, offset)
	return download, typeOf(response) == "multipart/signed", err
}

// holds finds out whether a listed blob has been lost, so that a push mends it.
func (s *server) holds(ctx context.Context, digest string) bool {
	if digest == "" {
		return true
	}
	response, err := s.send(ctx, http.MethodHead, s.url+"/blobs/"+digest, nil, nil)
	return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
}

func (s *server) put(ctx context.Context, m *Moved, content func() io.Reader) error {
	m.Protocol = "smart"
	needed := CanUploadThin
	if m.ArchiveDigest != "" {
		needed = CanUploadThick
	}
	readOnly := fmt.Errorf("%s does not offer %s; push to a hub that does, or to the directory that it serves", s.endpoint.URL, needed)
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
	if m.Existed = !added; err != nil || m.Existed && s.holds(ctx, m.DescriptorDigest()) && s.holds(ctx, m.ArchiveDigest) {
		return err
	}
	_, err = transfer.Retry(ctx, func() (none struct{}, err error) {
		response, err := s.send(ctx, http.MethodPost, s.serviceURL(UploadService), content(), func(r *http.Request) {
			r.ContentLength = m.Size
			r.Header.Set("Expect", "100-continue") // A bundle that is too large is refused before it is sent.
		})
		if err != nil {
			return none, err
		}
		defer response.Body.Close()
		switch status := response.StatusCode; {
		case status == http.StatusBadRequest:
			return none, store.Errorf(store.ErrInvalid, "%w", s.endpoint.StatusError(response))
		case status == http.StatusConflict:
			return none, store.Errorf(store.ErrExists, "%w", s.endpoint.StatusError(response))
		case status/100 != 2:
			return none, s.endpoint.StatusError(response)
		case typeOf(response) != UploadService.MediaType():
			return none, readOnly
		}
		return none, nil
	})
	return err
}
