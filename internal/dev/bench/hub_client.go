package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"karapace.org/karapace/internal/dev/rig"
)

// server is a hub or a registry, and an HTTP client for it. Its access log goes to a file.
type server struct {
	process       *exec.Cmd
	url, password string
	client        *http.Client
}

func newServer(process *exec.Cmd, address, password string) *server {
	transport := &http.Transport{MaxIdleConnsPerHost: 1024, DisableCompression: true}
	return &server{process, "http://" + address, password, &http.Client{Transport: transport}}
}

// startGuardedHub runs a hub with an account, so each request is authenticated and authorised.
func startGuardedHub(l *lab) *server {
	l.run("karapace-hub user create bench --role writer --data hub >password")
	// The limiter still counts, but a fast machine must not run into it.
	l.write("hub/hub.toml", "limits.requests_per_minute.standard = 1_000_000_000")
	process := l.serve("tcp", l.address, "karapace-hub serve --data hub --listen "+l.address+" &>hub.log")
	password, _ := os.ReadFile(filepath.Join(l.dir, "password")) // Without it the lab has failed already.
	return newServer(process, l.address, strings.TrimSpace(string(password)))
}

// startCachingRegistry runs docker-registry with the cache that its own example configuration has.
func startCachingRegistry(l *lab) *server {
	address := freeAddress()
	config := rig.RegistryConfig(l.dir+"/registry", address)
	config = strings.Replace(config, "level: error, accesslog: {disabled: true}", "level: warn", 1)
	config = strings.Replace(config, "storage: {", "storage: {cache: {blobdescriptor: inmemory}, ", 1)
	l.write("registry.yml", config)
	return newServer(l.serve("tcp", address, "docker-registry serve registry.yml &>registry.log"), address, "")
}

func (s *server) peakMemory() string { return megabytes(memory(s.process, "VmHWM")) }

type exchange struct {
	method, path string
	body         io.Reader
	// into takes the answer's body. Nil drops it.
	into io.Writer
}

type answer struct {
	header http.Header
	size   int64
}

const manifestType = "application/vnd.oci.image.manifest.v1+json"

// do fails on any status but a success.
func (s *server) do(ctx context.Context, e exchange) (answer, error) {
	request, err := http.NewRequestWithContext(ctx, e.method, s.url+strings.TrimPrefix(e.path, s.url), e.body)
	if err != nil {
		return answer{}, err
	}
	request.Header.Set("Accept", manifestType)
	if e.body != nil && strings.Contains(e.path, "/manifests/") {
		request.Header.Set("Content-Type", manifestType)
	}
	if s.password != "" {
		request.SetBasicAuth("bench", s.password)
	}
	response, err := s.client.Do(request)
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		text, _ := io.ReadAll(io.LimitReader(response.Body, 500))
		return answer{}, fmt.Errorf("%s %s: %s %s", e.method, e.path, response.Status, text)
	}
	if e.into == nil {
		e.into = io.Discard
	}
	size, err := io.Copy(e.into, response.Body)
	return answer{response.Header, size}, err
}
