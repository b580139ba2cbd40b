package transport

import (
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// Client sends one job's requests to one server.
type Client struct {
	Server
	// Origin has the scheme, host and port that get the credentials. New takes them from the server's URL.
	Origin *url.URL
	// Authorizer supplies the credentials. New sets one that sends the server's token or password.
	Authorizer Authorizer

	connections http.RoundTripper
	moves       moves
}

// Authorizer decides what a request says in its Authorization header.
type Authorizer interface {
	// Authorization returns the header's value, or "" for none.
	Authorization(ctx context.Context, r Request) (string, error)
	// Challenged is told of a 401 to r, and reports whether a second try could do better.
	Challenged(r Request, refusal *http.Response) bool
}

// New returns a client whose connections run over link, and end with it.
func New(server Server, link *transfer.Link) (*Client, error) {
	connections, err := server.Connections(link)
	if err != nil {
		return nil, err
	}

	var credentials fixedCredentials
	if server.Token != "" {
		credentials = fixedCredentials("Bearer " + server.Token)
	} else if server.Username != "" {
		credentials = fixedCredentials(Basic(server.Username, server.Password))
	}
	return &Client{Server: server, Origin: server.URL, Authorizer: credentials, connections: connections}, nil
}

// Basic returns the Authorization header for a user name and a password.
func Basic(username, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(username+":"+password))
}

type fixedCredentials string

func (f fixedCredentials) Authorization(context.Context, Request) (string, error) {
	return string(f), nil
}

func (fixedCredentials) Challenged(Request, *http.Response) bool { return false }

// maxChallenges lets a request learn how to log in, and then renew a token that has just run out.
const maxChallenges = 2

// Send makes a request, follows redirects and answers challenges. It returns the last
// response, whatever its status, for the caller to close.
func (c *Client) Send(ctx context.Context, r Request) (*http.Response, error) {
	first, err := url.Parse(r.URL)
	if err != nil {
		return nil, fmt.Errorf("%s gave a malformed address; check any proxy in front of it", c.URL)
	}

	target := c.moves.apply(first)
	var previous *http.Response
	for redirects, challenges := 0, 0; ; {
		response, err := c.sendTo(ctx, r, first, target, previous)
		if err != nil {
			return nil, err
		}

		switch {
		case isRedirect(response):
			redirects++
			discard(response)
			if target, err = c.follow(r, response, redirects); err != nil {
				return nil, err
			}
			previous = response
			if r.Body.isStream() {
				c.moves.remember(first, target)
			}
		case challenges < maxChallenges && c.answersChallenge(r, response):
			challenges++
			discard(response)
		default:
			return response, nil
		}

		if r.Body.isStream() {
			return nil, &transfer.Temporary{Err: fmt.Errorf("%s answered %s to an upload", c.URL, response.Status)}
		}
	}
}

// sendTo makes one exchange with target, which is first or where that has been redirected.
func (c *Client) sendTo(ctx context.Context, r Request, first, target *url.URL, previous *http.Response,
) (*http.Response, error) {
	var authorization string
	if own := r.Header.Get("Authorization"); own != "" && sameServer(first, target) {
		authorization = own
	} else if c.authorizes(r, target) {
		var err error
		if authorization, err = c.Authorizer.Authorization(ctx, r); err != nil {
			return nil, err
		}
	}

	outgoing, err := r.to(ctx, target)
	if err != nil {
		return nil, err
	}
	outgoing.Response = previous
	if authorization != "" {
		outgoing.Header.Set("Authorization", authorization)
	}

	response, err := c.connections.RoundTrip(outgoing)
	if err != nil {
		return nil, cmp.Or(ctx.Err(), c.NetworkError(err))
	}
	return response, nil
}

func (c *Client) authorizes(r Request, target *url.URL) bool {
	return !r.Anonymous && r.Header.Get("Authorization") == "" && c.IsOwn(target)
}

// IsOwn reports whether an address is on the server that gets the credentials.
func (c *Client) IsOwn(address *url.URL) bool { return sameServer(c.Origin, address) }

func (c *Client) answersChallenge(r Request, response *http.Response) bool {
	return response.StatusCode == http.StatusUnauthorized &&
		c.authorizes(r, response.Request.URL) && c.Authorizer.Challenged(r, response)
}

// discard reads a little of a response, which lets its connection be used again, and closes it.
func discard(response *http.Response) {
	_, _ = io.CopyN(io.Discard, response.Body, 4<<10)
	_ = response.Body.Close()
}

// Accept returns nil for a response that is a success, and no web page in place of one. It closes any other.
func (c *Client) Accept(response *http.Response) error {
	if response.StatusCode/100 != 2 {
		return c.StatusError(response)
	}

	// A WebDAV server describes what it created in HTML, but with 201.
	if response.StatusCode == http.StatusOK && strings.HasPrefix(response.Header.Get("Content-Type"), "text/html") {
		_ = response.Body.Close()
		return c.WebPageError()
	}
	return nil
}

// Answer is a successful response that has been read.
type Answer struct {
	Header http.Header
	// URL is where the answer came from, which relative addresses in it start from.
	URL *url.URL
	// Length is the Content-Length, or 0.
	Length int64
	// Body is nil after Call.
	Body []byte
}

// Call makes a request that must succeed, and whose response has no body of interest.
func (c *Client) Call(ctx context.Context, r Request) (Answer, error) {
	response, err := c.succeed(ctx, r)
	if err != nil {
		return Answer{}, err
	}
	discard(response)
	return answerOf(response), nil
}

// Read makes a request that must succeed, and reads a document of up to limit bytes.
func (c *Client) Read(ctx context.Context, r Request, limit int64) (Answer, error) {
	response, err := c.succeed(ctx, r)
	if err != nil {
		return Answer{}, err
	}
	defer response.Body.Close()

	answer := answerOf(response)
	if answer.Length <= limit {
		answer.Body, err = io.ReadAll(io.LimitReader(response.Body, limit+1))
	}
	switch {
	case err != nil:
		return Answer{}, cmp.Or(ctx.Err(), c.NetworkError(err))
	case looksLikeHTML(answer.Body):
		return Answer{}, c.WebPageError()
	case max(answer.Length, int64(len(answer.Body))) > limit:
		return Answer{}, store.Errorf(store.ErrIntegrity, "%s%s is over the limit of %d MiB",
			c.URL, c.pathOf(response), limit>>20)
	}
	return answer, nil
}

func (c *Client) succeed(ctx context.Context, r Request) (*http.Response, error) {
	response, err := c.Send(ctx, r)
	if err == nil {
		err = c.Accept(response)
	}
	return response, err
}

func answerOf(response *http.Response) Answer {
	return Answer{Header: response.Header, URL: response.Request.URL, Length: max(response.ContentLength, 0)}
}

func looksLikeHTML(body []byte) bool {
	return strings.HasPrefix(strings.TrimSpace(string(body[:min(len(body), 64)])), "<")
}
