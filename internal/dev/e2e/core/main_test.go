// Package core_test drives the real karapacectl, karapaced and karapace-hub
// through the main job, as a user who is not root.
package core_test

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}}))
}

// remote is where to push, and where to pull from.
type remote struct{ push, pull string }

func directoryRemote(t *testing.T) remote {
	dir := rig.TempDir(t) + "/remote"
	return remote{dir, dir}
}

func staticRemote(t *testing.T) remote {
	dir := rig.TempDir(t)
	return remote{dir, rig.NewStaticServer(t, dir).URL()}
}

func plainRemote(t *testing.T) remote {
	url := plainServer(t, rig.TempDir(t))
	return remote{url, url}
}

func plainServer(t *testing.T, dir string) string {
	server := httptest.NewServer(rig.PlainServer(dir))
	t.Cleanup(server.Close)
	return server.URL
}

func hubRemote(t *testing.T) remote {
	url := rig.NewHub(t).URL()
	return remote{url, url}
}

// version makes a tree of 2 MB that does not compress, and differs a little from the version before.
func version(t *testing.T, n int) string {
	files := map[string]string{"version": fmt.Sprint(n)}
	for i := range 20 {
		content := rig.Noise(uint64(i), 100_000)
		if i < n {
			copy(content[5000:], "patched")
		}
		files[fmt.Sprint("lib/file", i)] = string(content)
	}
	return rig.WriteFiles(t, rig.TempDir(t), files)
}

// bulky makes a tree with one file that does not compress.
func bulky(t *testing.T, size int) string {
	return rig.WriteFiles(t, rig.TempDir(t), map[string]string{"bulk": string(rig.Noise(7, size))})
}

func publish(m *rig.Machine, tree, name, remote string) dbusapi.TransferResult {
	m.Ctl("import", tree, name)
	return rig.JSON[dbusapi.TransferResult](m, "push", name, "--remote", remote)
}

func pull(m *rig.Machine, ref, remote string, flags ...string) dbusapi.TransferResult {
	return rig.JSON[dbusapi.TransferResult](m, append([]string{"pull", ref, "--remote", remote}, flags...)...)
}

// requireTree checks both the export of an environment and its unpacked tree.
func requireTree(t *testing.T, m *rig.Machine, env, want string) {
	t.Helper()
	out := rig.TempDir(t) + "/out"
	m.Ctl("export", env, out)
	rig.SameTree(t, want, out)
	if rootfs := rig.JSON[dbusapi.Details](m, "inspect", env).Rootfs; rootfs != "" {
		rig.SameTree(t, want, rootfs)
	}
}

// largest returns the biggest file that a pattern matches.
func largest(t *testing.T, pattern string) (path string) {
	t.Helper()
	size := int64(-1)
	paths, _ := filepath.Glob(pattern)
	for _, candidate := range paths {
		if info, err := os.Stat(candidate); err == nil && info.Size() > size {
			path, size = candidate, info.Size()
		}
	}
	if path == "" {
		t.Fatalf("nothing matches %s", pattern)
	}
	return path
}

func flipBit(t *testing.T, path string) {
	t.Helper()
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	data[len(data)/2] ^= 1
	rig.Check(t, os.WriteFile(path, data, 0))
}

func requireEmpty(t *testing.T, patterns ...string) {
	t.Helper()
	for _, pattern := range patterns {
		if found, _ := filepath.Glob(pattern); len(found) > 0 {
			t.Fatalf("left behind: %s", strings.Join(found, ", "))
		}
	}
}
