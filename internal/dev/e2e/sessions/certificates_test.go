package sessions_test

import (
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// serveWithAuthority serves the folder www over HTTPS, with a certificate of its own in NAME.crt.
func (d desk) serveWithAuthority(name string) string {
	rig.Require(d.T, "openssl")
	d.Shell(fmt.Sprintf(`mkdir -p www; openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 \
		-nodes -days 2 -subj /CN=%s -addext subjectAltName=IP:127.0.0.1 -keyout %[1]s.key -out %[1]s.crt 2>&1`, name))
	pair, err := tls.LoadX509KeyPair(d.Path(name+".crt"), d.Path(name+".key"))
	rig.Check(d.T, err)

	server := httptest.NewUnstartedServer(http.FileServer(http.Dir(d.Path("www"))))
	server.TLS, server.Config.ErrorLog = &tls.Config{Certificates: []tls.Certificate{pair}}, log.New(io.Discard, "", 0)
	server.StartTLS()
	d.T.Cleanup(server.Close)

	return server.URL
}

func TestHostsAuthoritiesAreTrusted(t *testing.T) {
	t.Parallel()
	for _, program := range []string{"curl", "git", "npm", "pip"} {
		rig.Require(t, program)
	}
	d := newDesk(t)
	company, team := d.serveWithAuthority("company"), d.serveWithAuthority("team")
	rig.WriteFiles(t, d.Home, map[string]string{
		"www/file": "served\n", "www/simple/thing/index.html": `<a href="thing-1.0-py3-none-any.whl">thing</a>`,
		"www/thing": `{"name":"thing","dist-tags":{"latest":"1.0.0"},
			"versions":{"1.0.0":{"name":"thing","version":"1.0.0"}}}`,
	})
	d.Shell("git init -q --bare www/repo; git -C www/repo update-server-info")
	d.Shell("cat company.key company.crt > with-key.pem")
	d.run("mkdir -p /etc/ssl/certs; cp team.crt /etc/ssl/certs/ca-certificates.crt")
	changes := d.Ctl("diff", "dev")
	d.Env = append(d.Env, "SSL_CERT_FILE="+d.Path("with-key.pem"))

	script := strings.NewReplacer("COMPANY", company, "TEAM", team).Replace(`
		curl -fsS COMPANY/file TEAM/file; env -i curl -fsS COMPANY/file; sudo curl -fsS COMPANY/file
		git ls-remote COMPANY/repo; sudo git ls-remote COMPANY/repo
		/usr/bin/python3 -m pip --isolated --disable-pip-version-check \
			index versions -i COMPANY/simple thing 2>&1 | head -2 | tail -1
		npm view --no-update-notifier --userconfig /none --globalconfig /nothing \
			--fetch-retries 0 --registry COMPANY thing version
		! grep 'PRIVATE KEY' $SSL_CERT_FILE`)
	rig.Equal(t, d.enter(script, hostTools()...), strings.Repeat("served\n", 4)+"thing (1.0)\n1.0.0\n")
	rig.Equal(t, d.Ctl("diff", "dev"), changes)

	fetch := "curl -fsS " + company + "/file"
	rig.Run(t, d.enterCommand(fetch, hostTools("--without", "certificates")...)).Expect(60)
	d.Try(append(hostTools("run", "dev"), "--", "sh", "-c", fetch)...).Expect(60)

	// Root can replace the environment's bundle, and both are trusted from then on.
	later := d.serveWithAuthority("later")
	d.enter("sudo sh -ec 'cp later.crt /etc/new; mv /etc/new /etc/ssl/certs/ca-certificates.crt'; "+
		fetch+"; env -i "+fetch+"; curl -fsS "+later+"/file", hostTools()...)

	// As on Fedora and Arch, whose package managers read no variable.
	d.run("cd /etc/ssl/certs; mv ca-certificates.crt ../extracted; ln -s ../extracted ca-certificates.crt")
	d.enter("sudo env -i "+fetch+"; sudo sh -ec 'cp team.crt /etc/new; mv /etc/new /etc/ssl/extracted'", hostTools()...)
}

func testCertificates(t *testing.T, d desk) {
	server := d.serveWithAuthority("company")
	d.enter("cp /srv/packages/Packages /srv/packages/hello* www")
	d.run("echo 'deb [trusted=yes] " + server + " ./' > /etc/apt/sources.list")
	const update = "sudo apt-get update --error-on=any -o Acquire::Retries=0"
	rig.Run(t, d.enterCommand(update)).Expect(100, "NOT trusted")

	d.Env = append(d.Env, "SSL_CERT_FILE="+d.Path("company.crt"))
	d.enter(update)

	// A build's step trusts it, and so does the package manager that carries the user's packages to the next version.
	build := func(version string) {
		rig.WriteFiles(t, d.Home, map[string]string{"app/karapace.toml": fmt.Sprintf(`manifest_version = 1
			base.image = "env:dev"
			[[step]]
			run = "echo 'deb [trusted=yes] %s ./' > /etc/apt/sources.list; apt-get update --error-on=any; touch /%s"`,
			server, version)})
		d.in(d.Path("app"), d.Command("karapacectl", "build")).Expect(0)
	}
	build("first")
	d.Ctl("enter", "app", "--", "sh", "-ec", update+"; sudo apt-get install -y hello")
	build("second")
	const isClean = "hello; ! grep -rlF -e $(sed -n 2p company.crt) -e certificates.pem /etc /var /usr/local /root"
	rig.Equal(t, d.Ctl("run", "app", "--", "sh", "-c", isClean), "Hello, world!\n")
}
