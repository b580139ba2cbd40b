// Package upstream is the hub as a client: of its primary, of its peers and of
// external registries. It says which repositories come from where, follows
// authentication challenges and resumes downloads. It stores nothing, and its
// errors never hold a credential.
package upstream

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"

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
}

// Refusal is an answer that is not a success.
type Refusal struct {
	Host   string
	Status int
	Header http.Header
	Body   []byte
}

func (e *Refusal) Error() string {
	var body struct {
		Error  struct{ Message string }
		Errors []struct{ Message string }
	}
	_ = json.Unmarshal(e.Body, &body)
	message := cmp.Or(body.Error.Message, http.StatusText(e.Status))
	if len(body.Errors) > 0 {
		message = cmp.Or(body.Errors[0].Message, message)
	}
	return fmt.Sprintf("%s answered %d, %.200q", e.Host, e.Status, message)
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
	if parameters, ok := bearerChallenge(refusal.Header); ok {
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
	request := http.Request{Header: http.Header{}}
	if c.Name != "" {
		request.SetBasicAuth(c.Name, c.Password)
	}
	return request.Header.Get("Authorization")
}

func (c *Client) send(ctx context.Context, target string, r Request, authorization string) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, r.Method, target, bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, r.Header)
	request.Header.Set("User-Agent", "karapace-hub/"+version.String())
	// A replica reports its own pulls when it syncs.
	request.Header.Set(NoCountHeader, "1")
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

var challengeParameter = regexp.MustCompile(`([A-Za-z_]+)\s*=\s*(?:"([^"]*)"|([^\s,]*))`)

func bearerChallenge(header http.Header) (map[string]string, bool) {
	for _, challenge := range header.Values("Www-Authenticate") {
		if scheme, rest, _ := strings.Cut(challenge, " "); strings.EqualFold(scheme, "Bearer") {
			parameters := map[string]string{}
			for _, found := range challengeParameter.FindAllStringSubmatch(rest, -1) {
				name := strings.ToLower(found[1])
				parameters[name] = cmp.Or(parameters[name], found[2], found[3])
			}
			return parameters, true
		}
	}
	return nil, false
}

func (c *Client) fetchToken(ctx context.Context, challenge map[string]string, scope string) (string, error) {
	realm, err := url.Parse(challenge["realm"])
	if err != nil || realm.Scheme != "https" && (realm.Scheme != "http" || strings.HasPrefix(c.URL, "https:")) {
		return "", fmt.Errorf("%s names a token service that is not a URL, or not HTTPS", c.Host)
	}
	query := realm.Query()
	for name, value := range map[string]string{"service": challenge["service"], "scope": cmp.Or(challenge["scope"], scope)} {
		if value != "" {
			query.Set(name, value)
		}
	}
	realm.RawQuery = query.Encode()
	response, err := c.send(ctx, realm.String(), Request{}, c.basic())
	if err != nil {
		// A 404 from the token service says nothing about what was asked for.
		if StatusOf(err) == http.StatusNotFound {
			err = fmt.Errorf("%s names a token service that does not exist", c.Host)
		}
		return "", err
	}
	defer response.Body.Close()
	var grant struct {
		Token       string `json:"token"`
		AccessToken string `json:"access_token"`
	}
	if json.NewDecoder(io.LimitReader(response.Body, 1<<20)).Decode(&grant) != nil || grant.Token+grant.AccessToken == "" {
		return "", fmt.Errorf("the token service of %s gave no token", c.Host)
	}
	return "Bearer " + cmp.Or(grant.Token, grant.AccessToken), nil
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
