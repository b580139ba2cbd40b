package httpremote

import (
	"io"
	"net/http"
	"net/url"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/transfer"
)

// Endpoint is a server and how to reach it.
type Endpoint struct {
	// URL holds no credentials.
	URL *url.URL
	// Token is sent as Bearer. Without one, a Username and Password are sent as Basic.
	Token, Username, Password string
	// CA holds PEM certificates to trust beside the system's.
	CA string
	// Proxy picks the proxy for a URL. If it is nil, there is none.
	Proxy func(*url.URL) (*url.URL, error)
	// Environ, if it is not nil, stands for the process's environment: it says which
	// certificates are the system's, and where the logins of docker and podman are.
	Environ []string
	// WorkingDirectory is what relative paths in Environ start from.
	WorkingDirectory string
}

// Transport returns a transport with the endpoint's trust and proxy, whose
// connections run over link. It adds no credentials.
func (e Endpoint) Transport(link *transfer.Link) (*http.Transport, error) {
	return transport.Server(e).Connections(link)
}

// Client returns a client on Transport that adds the endpoint's credentials to
// requests for its own scheme, host and port, and to no others.
func (e Endpoint) Client(link *transfer.Link) (*http.Client, error) {
	client, err := transport.New(transport.Server(e), link)
	if err != nil {
		return nil, err
	}
	return &http.Client{Transport: roundTripper{client}}, nil
}

// NetworkError explains a failed request or read, and marks it *transfer.Temporary
// if another try could help.
func (e Endpoint) NetworkError(err error) error { return transport.Server(e).NetworkError(err) }

// StatusError turns a response that is not a success into an error, and closes it.
func (e Endpoint) StatusError(response *http.Response) error {
	return transport.Server(e).StatusError(response)
}

// Download wraps a 200 or a 206 that answers a request for the bytes from offset on.
func (e Endpoint) Download(response *http.Response, offset int64) (*transfer.Download, error) {
	return transport.Server(e).DownloadOf(response, offset)
}

// roundTripper gives other programs' requests the same rules as ours.
type roundTripper struct{ client *transport.Client }

func (t roundTripper) RoundTrip(r *http.Request) (*http.Response, error) {
	request := transport.Request{Method: r.Method, URL: r.URL.String(), Header: r.Header}
	if r.Body == nil || r.Body == http.NoBody {
		return t.client.Send(r.Context(), request)
	}

	defer r.Body.Close()
	request.Body = transport.Stream(r.Body)
	if r.ContentLength > 0 {
		// Without GetBody a second try finds the body at its end, which net/http reports as too short.
		request.Body = transport.Sized(r.ContentLength, func() io.Reader {
			if r.GetBody != nil {
				if again, err := r.GetBody(); err == nil {
					return again
				}
			}
			return r.Body
		})
	}
	return t.client.Send(r.Context(), request)
}
