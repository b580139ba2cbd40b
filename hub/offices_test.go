package hub

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/peer"
	"karapace.org/karapace/internal/dev/rig"
)

// link is a proxy in front of a server that the test started. While it has an
// interceptor, that sees each request first and reports whether it answered.
type link struct {
	*httptest.Server
	intercept atomic.Pointer[interceptor]
}

type interceptor func(http.ResponseWriter, *http.Request) bool

func (l *link) set(i interceptor) { l.intercept.Store(&i) }

func newLink(t *testing.T, target string) *link {
	to, err := url.Parse(target)
	rig.Check(t, err)
	proxy, l := httputil.NewSingleHostReverseProxy(to), &link{}
	proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	l.set(nil)
	l.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if intercept := *l.intercept.Load(); intercept == nil || !intercept(w, r) {
			proxy.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(l.Close)
	return l
}

// offices is a primary with accounts, and a replica of its account "team" that syncs on command.
type offices struct {
	primary, replica *hubtest.Hub
	writer, asPeer   hubtest.Client
	link             *link
}

func newOffices(t *testing.T, primaryConfig, replicaConfig string) offices {
	t.Parallel()
	o := offices{primary: hubtest.Start(t, primaryConfig)}
	o.writer, o.asPeer, o.link = o.primary.User("writer", "writer"), o.primary.Client, newLink(t, o.primary.URL)
	o.asPeer.Name, o.asPeer.Password = "replication@replica.example.org", o.primary.Run("peer", "add", "Replica.example.org")
	o.replica = hubtest.New(t, o.config("0s")+replicaConfig)
	o.replica.WriteFile("password", o.asPeer.Password+"\r\n")
	o.replica.Start()
	return o
}

func (o offices) config(interval string) string {
	return fmt.Sprintf(`peering.hostname = "replica.example.org"
		peering.interval = %q
		peering.peers = [{hostname = "primary.example.org", url = %q, password_file = "password"}]
		peering.replicas = [{account = "team", primary = "primary.example.org"}]
		`, interval, o.link.URL)
}

// sent returns the size of each answer that the primary gave for a path.
func (o offices) sent(t *testing.T, path string) (sizes []int) {
	id := o.primary.Get("/health").Header.Get("X-Request-Id")
	rig.Eventually(t, "the log", func() bool { return strings.Contains(o.primary.Process.Output(), id) })
	for _, found := range regexp.MustCompile(`"method":"GET","path":"`+path+`","status":200.*"bytes_out":(\d+)`).FindAllStringSubmatch(o.primary.Process.Output(), -1) {
		size, _ := strconv.Atoi(found[1])
		sizes = append(sizes, size)
	}
	return sizes
}

func status(t *testing.T, h *hubtest.Hub) peer.Status {
	t.Helper()
	return hubtest.Decode[[]peer.Status](t, h.Run("peer", "status", "--json"))[0]
}

func image(text string) hubtest.Image { return hubtest.NewImage([]byte(text)) }
