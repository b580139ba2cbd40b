package rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig/netproxy"
)

// Server is a real server process on loopback.
type Server struct {
	*Process
	Address string
	// Dir holds its data.
	Dir string
}

// URL returns the server's plain HTTP address.
func (s *Server) URL() string { return "http://" + s.Address }

func startServer(t testing.TB, dir, address string, command *exec.Cmd) *Server {
	t.Helper()
	s := &Server{Process: Start(t, command), Address: address, Dir: dir}
	s.WaitListening(t, address)
	return s
}

// StartHub runs karapace-hub on a data folder.
func StartHub(t testing.TB, dir, address string) *Server {
	t.Helper()
	return startServer(t, dir, address, exec.Command("karapace-hub", "serve", "--data", dir, "--listen", address))
}

// NewHub runs karapace-hub with no data and no accounts.
func NewHub(t testing.TB) *Server {
	t.Helper()
	return StartHub(t, TempDir(t), FreeAddress(t))
}

// NginxConfig serves root at address, and keeps all else in work.
func NginxConfig(work, root, address string) string {
	return fmt.Sprintf(`daemon off; master_process off; pid %[1]s/nginx.pid; error_log stderr; events {}
http { access_log off; sendfile on; default_type application/octet-stream; keepalive_requests 100000;
client_body_temp_path %[1]s; proxy_temp_path %[1]s; fastcgi_temp_path %[1]s; uwsgi_temp_path %[1]s; scgi_temp_path %[1]s;
server { listen %[3]s; root %[2]s; } }`, work, root, address)
}

// NewStaticServer serves a folder with nginx.
func NewStaticServer(t testing.TB, root string) *Server {
	t.Helper()
	work, address := TempDir(t), FreeAddress(t)
	WriteFiles(t, work, map[string]string{"nginx.conf": NginxConfig(work, root, address)})
	return startServer(t, root, address, exec.Command(Require(t, "nginx"), "-e", "stderr", "-c", filepath.Join(work, "nginx.conf")))
}

// RegistryConfig is for a docker-registry with its data in dir.
func RegistryConfig(dir, address string) string {
	return fmt.Sprintf("version: 0.1\nlog: {level: error, accesslog: {disabled: true}}\nstorage: {filesystem: {rootdirectory: %s}, delete: {enabled: true}}\nhttp: {addr: %q}\n", dir, address)
}

// NewRegistry runs docker-registry.
func NewRegistry(t testing.TB) *Server {
	t.Helper()
	dir, address := TempDir(t), FreeAddress(t)
	WriteFiles(t, dir, map[string]string{"config.yml": RegistryConfig(dir, address)})
	return startServer(t, dir, address, exec.Command(Require(t, "docker-registry"), "serve", filepath.Join(dir, "config.yml")))
}

// NewProxy puts a relay that counts bytes and injects faults in front of an address.
func NewProxy(t testing.TB, address string) *netproxy.Proxy {
	t.Helper()
	proxy, err := netproxy.Start(address, netproxy.Shape{})
	Check(t, err)
	t.Cleanup(proxy.Close)
	return proxy
}
