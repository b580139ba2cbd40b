// Package clients_test runs real clients against a hub that has a certificate from
// a private authority: once with the hub's own TLS, and once behind nginx. The
// nginx configuration and the clients' settings are read from the guide.
package clients_test

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

var (
	// guide is the text of docs/hub/guide.md.
	guide string
	// nodeModules holds the clients that .ci/install gets from npm.
	nodeModules string
)

func TestMain(m *testing.M) { os.Exit(run(m)) }

// run reads what it needs before rig.Main drops root, since that may lie in root's home folder.
func run(m *testing.M) int {
	flag.Parse()

	text, err := os.ReadFile("../../docs/hub/guide.md")
	if err == nil {
		nodeModules, err = os.MkdirTemp("", "clients")
	}
	if err == nil {
		defer rig.RemoveAll(nodeModules)
		err = copyNodeModules()
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "test set-up:", err)
		return 1
	}

	guide = string(text)
	return rig.Main(m, rig.Setup{Programs: []string{"karapace-hub", "karapaced", "karapacectl"}})
}

func copyNodeModules() error {
	if testing.Short() {
		return nil
	}

	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		installed := filepath.Join(dir, "node_modules")
		if _, err := os.Stat(filepath.Join(installed, "yarn4")); err != nil {
			continue
		}
		if err := os.CopyFS(nodeModules, os.DirFS(installed)); err != nil || os.Geteuid() != 0 {
			return err
		}
		return exec.Command("chown", "-R", fmt.Sprint(rig.Nobody), nodeModules).Run()
	}
	return nil
}

// fromGuide returns the first group of a pattern's match in the guide.
func fromGuide(t *testing.T, pattern string) string {
	t.Helper()

	match := regexp.MustCompile(pattern).FindStringSubmatch(guide)
	if match == nil {
		t.Fatalf("the guide has nothing like %q", pattern)
	}
	return match[1]
}

// site is a hub as its clients see it.
type site struct {
	// Client is anonymous, and has the URL that clients use.
	hubtest.Client
	hub  *hubtest.Hub
	host string
	ca   string
	// proxied is set behind nginx.
	proxied bool

	// writer has a password, and token is that account's.
	writer hubtest.Client
	token  string
}

// setting returns the nth piece of code in a row of the guide's table for a private authority.
func (s site) setting(t *testing.T, client string, n int) string {
	t.Helper()

	row := fromGuide(t, `(?m)^\| `+regexp.QuoteMeta(client)+` \| (.*) \|$`)
	code := strings.Split(row, "`")[2*n+1]
	return strings.NewReplacer("/etc/ssl/team-ca.pem", s.ca, "hub.example.org", s.host).Replace(code)
}

func newSite(t *testing.T, h *hubtest.Hub, authority hubtest.Authority, writer hubtest.Client, host string) site {
	s := site{Client: h.At("https://" + host), hub: h, host: host, ca: authority.CA, token: h.Token(writer.Name)}
	s.HTTP = authority.HTTP

	s.writer = s.Client
	s.writer.Name, s.writer.Password = writer.Name, writer.Password
	return s
}

func startWithOwnTLS(t *testing.T, config string) site {
	authority := hubtest.NewAuthority(t)
	h := hubtest.New(t, fmt.Sprintf("%s\n[tls]\ncertificate = %q\nkey = %q", config, authority.Certificate, authority.Key))
	writer := h.User("writer", "writer")
	h.Start()

	return newSite(t, h, authority, writer, h.Address)
}

func startBehindNginx(t *testing.T, config string) site {
	nginx, authority := rig.Require(t, "nginx"), hubtest.NewAuthority(t)
	h := hubtest.New(t, fromGuide(t, "(?m)^(trusted_proxies = .*)$")+"\n"+config)
	writer := h.User("writer", "writer")
	h.Start()

	work, address := rig.TempDir(t), rig.FreeAddress(t)
	server := strings.NewReplacer(
		"listen 443", "listen "+address,
		"127.0.0.1:8321", h.Address,
		"/etc/ssl/hub/fullchain.pem", authority.Certificate,
		"/etc/ssl/hub/key.pem", authority.Key,
	).Replace(fromGuide(t, "(?s)```nginx\n(.*?)```"))
	if !strings.Contains(server, "listen "+address) || !strings.Contains(server, h.Address) {
		t.Fatalf("the guide's addresses have changed:\n%s", server)
	}

	rig.WriteFiles(t, work, map[string]string{"nginx.conf": fmt.Sprintf(`
		daemon off; master_process off; pid %[1]s/nginx.pid; error_log stderr; events {}
		http {
			access_log off; client_body_temp_path %[1]s; proxy_temp_path %[1]s;
			fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
			%[2]s
		}`, work, server)})
	rig.Start(t, exec.Command(nginx, "-e", "stderr", "-c", filepath.Join(work, "nginx.conf"))).WaitListening(t, address)

	s := newSite(t, h, authority, writer, address)
	s.proxied = true
	return s
}

func onEachSite(t *testing.T, config string, test func(*testing.T, site)) {
	starts := map[string]func(*testing.T, string) site{"own TLS": startWithOwnTLS, "nginx": startBehindNginx}
	for name, start := range starts {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, start(t, config))
		})
	}
}

// shell runs a script in a folder, with nothing of the test's environment but PATH.
func shell(t *testing.T, home, dir, script string) rig.Result {
	t.Helper()

	command := exec.Command("bash", "-ec", script)
	command.Dir = dir
	command.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + home, "NO_COLOR=1"}
	return rig.Run(t, command)
}
