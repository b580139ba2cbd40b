package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// server is a child process and a client for it. Its access log goes to a file.
type server struct {
	command       *exec.Cmd
	url, password string
	client        *http.Client
}

// startHub runs a hub with an account, so each request is authenticated and authorised.
func startHub(ctx context.Context, dir, program string) (*server, error) {
	password, err := exec.CommandContext(ctx, program, "user", "create", "bench", "--role", "writer", "--data", dir).Output()
	if err != nil {
		return nil, fmt.Errorf("%s user create: %w; run make build first", program, err)
	}
	// The limiter still counts, but a fast machine must not run into it.
	if err := os.WriteFile(filepath.Join(dir, "hub.toml"), []byte("limits.requests_per_minute.standard = 1_000_000_000"), 0o600); err != nil {
		return nil, err
	}
	return start(ctx, dir+".log", strings.TrimSpace(string(password)), func(address string) *exec.Cmd {
		return exec.Command(program, "serve", "--data", dir, "--listen", address)
	})
}

// startRegistry runs docker-registry with the cache that its own example configuration has.
func startRegistry(ctx context.Context, dir string) (*server, error) {
	config := fmt.Sprintf("version: 0.1\nlog: {level: warn}\nstorage: {cache: {blobdescriptor: inmemory}, filesystem: {rootdirectory: %q}}\n", dir)
	if err := os.WriteFile(dir+".yml", []byte(config), 0o600); err != nil {
		return nil, err
	}
	return start(ctx, dir+".log", "", func(address string) *exec.Cmd {
		command := exec.Command("docker-registry", "serve", dir+".yml")
		command.Env = append(os.Environ(), "REGISTRY_HTTP_ADDR="+address)
		return command
	})
}

func start(ctx context.Context, logPath, password string, command func(address string) *exec.Cmd) (*server, error) {
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	_ = probe.Close()
	log, err := os.Create(logPath)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	s := &server{command(probe.Addr().String()), "http://" + probe.Addr().String(), password,
		&http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 1024, DisableCompression: true}}}
	s.command.Stdout, s.command.Stderr = log, log
	if err := s.command.Start(); err != nil {
		return nil, fmt.Errorf("%w; .ci/install sets up what the benchmark needs", err)
	}
	for range 500 {
		if _, err = s.do(ctx, exchange{method: http.MethodGet, path: "/v2/"}); err == nil {
			return s, nil
		}
		time.Sleep(20 * time.Millisecond)
	}
	s.stop()
	return nil, fmt.Errorf("%s did not start: %w", s.command, err)
}

func (s *server) stop() {
	s.client.CloseIdleConnections()
	_ = s.command.Process.Signal(syscall.SIGTERM)
	_ = s.command.Wait()
}

// peakMB returns the highest resident memory so far.
func (s *server) peakMB() (mb float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.command.Process.Pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	_, _ = fmt.Sscan(rest, &mb)
	return mb * 1024 / 1e6
}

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
