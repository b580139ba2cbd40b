package hubtest

import (
	"database/sql"
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

// StartPostgres runs a private PostgreSQL, with settings such as "name=value", and returns its URL.
func StartPostgres(t testing.TB, settings ...string) string {
	t.Helper()
	if testing.Short() {
		t.Skip("needs PostgreSQL")
	}

	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		found = append(found, rig.Require(t, "initdb"))
	}
	initdb, dir, address := found[len(found)-1], rig.TempDir(t), rig.FreeAddress(t)
	run := func(program string, args ...string) *exec.Cmd {
		command := exec.Command(program, args...)
		command.Dir = dir
		return command
	}
	if out, err := run(initdb, "-D", "data", "-U", "hub", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	host, port, _ := net.SplitHostPort(address)
	// The tests kill hubs and never the database, so it need not sync.
	args := []string{"-D", "data", "-h", host, "-p", port, "-k", "", "-F"}
	for _, setting := range settings {
		args = append(args, "-c", setting)
	}
	server := rig.Start(t, run(filepath.Join(filepath.Dir(initdb), "postgres"), args...))
	t.Cleanup(func() { server.Stop(syscall.SIGQUIT) })
	rig.Eventually(t, "PostgreSQL", func() bool {
		if server.Exited() {
			t.Fatal("PostgreSQL exited")
		}
		return strings.Contains(server.Output(), "ready to accept connections")
	})
	return "postgres://hub@" + address + "/postgres?sslmode=disable"
}

// CopyDatabase makes another database on a PostgreSQL of StartPostgres, as a dump and a
// restore would, and returns its URL. Nobody may be connected to the template.
func CopyDatabase(t testing.TB, postgres, template, name string) string {
	t.Helper()

	server, err := sql.Open("pgx", postgres)
	rig.Check(t, err)
	defer server.Close()

	_, err = server.Exec("CREATE DATABASE " + name + " TEMPLATE " + template)
	rig.Check(t, err)
	return strings.Replace(postgres, "/postgres?", "/"+name+"?", 1)
}

// Backends returns the configuration of a hub on PostgreSQL and S3. The empty URL means SQLite.
func Backends(postgres string, s3 storage.S3) string {
	return fmt.Sprintf("storage.postgres = %q\n"+
		"storage.s3 = {url = %q, bucket = %q, prefix = %q, access_key = %q, secret_key = %q}\n",
		postgres, s3.URL, s3.Bucket, s3.Prefix, s3.AccessKey, s3.SecretKey)
}

// StartPool runs pgbouncer in transaction mode before a PostgreSQL, and returns the URL through it.
// It has fewer connections than a hub, so each of them serves several of the hub's in turn.
func StartPool(t testing.TB, postgres string) string {
	t.Helper()
	target, err := url.Parse(postgres)
	rig.Check(t, err)

	dir, address := rig.TempDir(t), rig.FreeAddress(t)
	host, port, _ := net.SplitHostPort(address)
	rig.WriteFiles(t, dir, map[string]string{
		"users": `"hub" ""`,
		"pool.ini": fmt.Sprintf("[databases]\n* = host=%s port=%s\n[pgbouncer]\nlisten_addr = %s\nlisten_port = %s\n"+
			"unix_socket_dir =\nauth_type = trust\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 4\n",
			target.Hostname(), target.Port(), host, port),
	})

	command := exec.Command(rig.Require(t, "pgbouncer"), "pool.ini")
	command.Dir = dir
	server := rig.Start(t, command)
	t.Cleanup(func() { server.Stop(syscall.SIGKILL) })
	server.WaitListening(t, address)

	target.Host = address
	return target.String()
}

// StartS3 runs versitygw, which TestMain must list in rig.Setup.Tools. It
// returns the settings and the folder that holds the bucket's objects.
func StartS3(t testing.TB) (storage.S3, string) {
	t.Helper()
	dir, address := rig.TempDir(t), rig.FreeAddress(t)
	s3 := storage.S3{URL: "http://" + address, Bucket: "hub", Region: "us-east-1", AccessKey: "access", SecretKey: "secret-key"}
	rig.Check(t, os.Mkdir(filepath.Join(dir, s3.Bucket), 0o700))
	command := exec.Command(rig.Require(t, "versitygw"), "--quiet", "--port", address, "--access", s3.AccessKey, "--secret", s3.SecretKey, "--region", s3.Region, "posix", dir)
	command.Dir = dir
	server := rig.Start(t, command)
	t.Cleanup(func() { server.Stop(syscall.SIGKILL) })
	server.WaitListening(t, address)
	return s3, filepath.Join(dir, s3.Bucket)
}

// StartRegistry runs docker-registry and returns a client for it.
func StartRegistry(t testing.TB) Client {
	t.Helper()
	return Client{URL: rig.NewRegistry(t).URL(), t: t}
}
