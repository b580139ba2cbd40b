package transport

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"
	"sync"
)

const maxRedirects = 10

func isRedirect(response *http.Response) bool {
	switch response.StatusCode {
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther,
		http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	}
	return false
}

// follow returns where a redirect leads, if it is safe to send the same request there.
// Browsers turn a write into a GET after a 301 or 302, whose 200 would look like success.
func (c *Client) follow(r Request, response *http.Response, redirects int) (*url.URL, error) {
	from := response.Request.URL
	to, err := response.Location()

	var problem string
	switch {
	case err != nil || to.Scheme != "http" && to.Scheme != "https":
		problem = "to no valid address"
	case redirects > maxRedirects:
		problem = "in a circle"
	case from.Scheme == "https" && to.Scheme != "https":
		problem = "from HTTPS to plain HTTP"
	case r.isWrite() && !meansResend(response.StatusCode, from, to):
		// The query is left out, since it may be a signature.
		problem = fmt.Sprintf("to %s://%s%.100s, which is not the same file", to.Scheme, to.Host, to.EscapedPath())
	default:
		return to, nil
	}
	return nil, explained{fmt.Errorf(
		"%s redirects %s %s %s; give the remote's final URL, or log in to the network first",
		c.URL, response.Request.Method, c.pathOf(response), problem)}
}

// meansResend tells a server that has moved from one that sends everybody to a login page or a front page.
func meansResend(status int, from, to *url.URL) bool {
	switch status {
	case http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return true
	case http.StatusSeeOther:
		return false
	}
	return path.Base(from.Path) == path.Base(to.Path)
}

// sameServer reports whether what is meant for origin may go to target: the same
// scheme, host and port, or the same host after the usual step up to HTTPS.
func sameServer(origin, target *url.URL) bool {
	if !strings.EqualFold(origin.Hostname(), target.Hostname()) {
		return false
	}
	if origin.Scheme == target.Scheme {
		return portOf(origin) == portOf(target)
	}
	return origin.Scheme == "http" && portOf(origin) == "80" && target.Scheme == "https" && portOf(target) == "443"
}

func portOf(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}

// moves remembers the folders that streams were redirected from. A stream cannot be
// sent twice, so its next try has to go to the right place at once.
type moves struct {
	mu      sync.Mutex
	folders map[string]url.URL
}

func folderOf(u *url.URL) string { return u.Scheme + "://" + u.Host + path.Dir(u.Path) }

func (m *moves) remember(from, to *url.URL) {
	m.mu.Lock()
	defer m.mu.Unlock()

	if m.folders == nil {
		m.folders = map[string]url.URL{}
	}
	m.folders[folderOf(from)] = url.URL{Scheme: to.Scheme, Host: to.Host, Path: path.Dir(to.Path)}
}

func (m *moves) apply(u *url.URL) *url.URL {
	m.mu.Lock()
	defer m.mu.Unlock()

	moved, found := m.folders[folderOf(u)]
	if !found {
		return u
	}
	moved.Path = strings.TrimSuffix(moved.Path, "/") + u.Path[strings.LastIndexByte(u.Path, '/'):]
	moved.RawQuery = u.RawQuery
	return &moved
}

var (
	linkPattern     = regexp.MustCompile(`<([^>]*)>([^<]*)`)
	relationPattern = regexp.MustCompile(`(?i);\s*rel\s*=\s*(?:"(?:[^"]*\s)?next(?:\s[^"]*)?"|next\s*(?:[;,]|$))`)
)

// NextPage reads the Link headers of the page at an address, and returns nil after the
// last page. Of a link to another host, as from a server that was not reached by its
// public URL, it takes only the query: there the credentials would be missing.
func NextPage(at *url.URL, headers []string) *url.URL {
	for _, link := range linkPattern.FindAllStringSubmatch(strings.Join(headers, ","), -1) {
		next, err := at.Parse(link[1])
		if err != nil || !relationPattern.MatchString(link[2]) {
			continue
		}
		if next.Scheme == at.Scheme && strings.EqualFold(next.Host, at.Host) {
			return next
		}

		here := *at
		here.RawQuery = next.RawQuery
		return &here
	}
	return nil
}
