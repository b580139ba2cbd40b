// Package upstream is the hub as a client: of its primary, of its peers and of
// external registries. It says which repositories come from where, follows
// authentication challenges and resumes downloads. It stores nothing, and its
// errors never hold a credential.
package upstream

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"sync"

	"karapace.org/karapace/internal/transport"
	"karapace.org/karapace/internal/version"
)

// Client talks to one server.
type Client struct {
	// Host is the server's name in messages, and URL has no final slash.
	Host, URL      string
	Name, Password string
	// Hub servers get the credentials at once, since they hide what an anonymous caller may not read.
	Hub       bool
	Transport http.RoundTripper

	mu sync.Mutex
	// granted is the Authorization that last worked, by scope.
	granted map[string]string
}

// Request is one exchange.
type Request struct {
	// Method defaults to GET.
	Method, Path string
	Header       http.Header
	Body         []byte
	// Scope is what a token is asked for if the challenge names nothing.
	Scope string
	// Counts lets the server take the request for a client's use of what it names.
	Counts bool
}

// Refusal is an answer that is not a success.
type Refusal struct {
	Host   string
	Status int
	Header http.Header
	Body   []byte
}

func (e *Refusal) Error() string {
	_, explanation := transport.ParseExplanation(e.Body)
	return fmt.Sprintf("%s answered %d, %.200q", e.Host, e.Status, cmp.Or(explanation, http.StatusText(e.Status)))
}

// StatusOf returns the status of a Refusal, or 0 for any other error.
func StatusOf(err error) int {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		return refusal.Status
	}
	return 0
}

// Do returns a successful answer, whose body the caller closes, or an error.
func (c *Client) Do(ctx context.Context, r Request) (*http.Response, error) {
	c.mu.Lock()
	authorization := c.granted[r.Scope]
	c.mu.Unlock()
	if authorization == "" && c.Hub {
		authorization = c.basic()
	}
	response, err := c.send(ctx, c.URL+r.Path, r, authorization)
	refusal, refused := errors.AsType[*Refusal](err)
	if !refused || refusal.Status != http.StatusUnauthorized {
		return response, err
	}
	answer := c.basic()
	if parameters := transport.BearerChallenge(refusal.Header); parameters != nil {
		if answer, err = c.fetchToken(ctx, parameters, r.Scope); err != nil {
			return nil, err
		}
	}
	if answer == authorization {
		return nil, refusal
	}
	c.mu.Lock()
	if c.granted == nil || len(c.granted) > 1000 {
		c.granted = map[string]string{}
	}
	c.granted[r.Scope] = answer
	c.mu.Unlock()
	return c.send(ctx, c.URL+r.Path, r, answer)
}

func (c *Client) basic() string {
	if c.Name == "" {
		return ""
	}
	return transport.Basic(c.Name, c.Password)
}

func (c *Client) send(ctx context.Context, target string, r Request, authorization string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, r.Method, target, bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, r.Header)
	request.Header.Set("User-Agent", "karapace-hub/"+version.String())
	// A replica reports its own pulls when it syncs.
	if !r.Counts {
		request.Header.Set(NoCountHeader, "1")
	}
	if authorization != "" {
		request.Header.Set("Authorization", authorization)
	}
	response, err := (&http.Client{Transport: c.Transport, CheckRedirect: checkRedirect}).Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		// The URL of a redirect may be signed, so it stays out of the message.
		return nil, fmt.Errorf("cannot reach %s: %w", c.Host, wrapped.Err)
	}
	if err != nil || response.StatusCode/100 == 2 {
		return response, err
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, 16<<10))
	return nil, &Refusal{c.Host, response.StatusCode, response.Header, body}
}

// The headers of Keppel's that peers exchange.
const (
	NoCountHeader           = "X-Keppel-No-Count-Towards-Last-Pulled"
	DelegatedNameHeader     = "X-Keppel-Delegated-Pull-Username"
	DelegatedPasswordHeader = "X-Keppel-Delegated-Pull-Password"
)

func checkRedirect(next *http.Request, before []*http.Request) error {
	first := before[0].URL
	if len(before) > 5 || first.Scheme == "https" && next.URL.Scheme != "https" {
		return errors.New("it redirects too often, or from HTTPS to HTTP")
	}
	if next.URL.Host != first.Host {
		for _, name := range []string{"Authorization", DelegatedNameHeader, DelegatedPasswordHeader} {
			next.Header.Del(name)
		}
	}
	return nil
}

// Document is a whole answer.
type Document struct {
	Header http.Header
	Body   []byte
}

// Fetch returns a whole answer of at most limit bytes.
func (c *Client) Fetch(ctx context.Context, r Request, limit int64) (Document, error) {
	response, err := c.Do(ctx, r)
	if err != nil {
		return Document{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, limit+1))
	switch {
	case err != nil:
		return Document{}, fmt.Errorf("the answer of %s broke off: %w", c.Host, err)
	case int64(len(body)) > limit:
		return Document{}, fmt.Errorf("the answer of %s is over the limit of %d MiB", c.Host, limit>>20)
	case response.StatusCode != http.StatusOK:
		return Document{}, fmt.Errorf("%s answered %d where 200 was expected", c.Host, response.StatusCode)
	}
	return Document{response.Header, body}, nil
}
