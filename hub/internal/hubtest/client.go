package hubtest

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strings"
	"testing"
)

// Client sends requests to a hub, with Basic credentials if it has a name.
type Client struct {
	URL            string
	Name, Password string
	// HTTP replaces http.DefaultClient.
	HTTP *http.Client

	t testing.TB
}

// At returns the same credentials aimed at another server that the test started.
func (c Client) At(url string) Client {
	c.URL = url
	return c
}

// Response is a whole answer.
type Response struct {
	Status int
	Header http.Header
	Body   string
	// Err is a failure of the connection.
	Err error

	t       testing.TB
	request string
}

// Do sends a request with headers written "Name: value". It never ends the test,
// so any goroutine may call it.
func (c Client) Do(method, path string, body []byte, headers ...string) Response {
	return c.Stream(method, path, bytes.NewReader(body), headers...)
}

// Get is Do for a GET.
func (c Client) Get(path string, headers ...string) Response {
	return c.Do(http.MethodGet, path, nil, headers...)
}

// Stream is Do with a body that is read as it is sent.
func (c Client) Stream(method, path string, body io.Reader, headers ...string) Response {
	result := Response{t: c.t, request: method + " " + path}
	request, err := http.NewRequest(method, c.URL+strings.TrimPrefix(path, c.URL), body)
	if result.Err = err; err != nil {
		return result
	}
	if c.Name != "" {
		request.SetBasicAuth(c.Name, c.Password)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Add(name, value)
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := cmp.Or(c.HTTP, http.DefaultClient).Do(request)
	if result.Err = err; err != nil {
		return result
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	result.Status, result.Header, result.Body, result.Err = response.StatusCode, response.Header, string(data), err
	return result
}

// Expect ends the test unless the answer has the status and its body holds each text.
func (r Response) Expect(status int, texts ...string) Response {
	r.t.Helper()
	if r.Err != nil || r.Status != status {
		r.t.Fatalf("%s: got %d (%v), want %d\n%.600s", r.request, r.Status, r.Err, status, r.Body)
	}
	for _, text := range texts {
		if !strings.Contains(r.Body, text) {
			r.t.Fatalf("%s: the answer lacks %.200q\n%.600s", r.request, text, r.Body)
		}
	}
	return r
}
