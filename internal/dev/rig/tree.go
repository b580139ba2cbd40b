package rig

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// Noise returns n bytes that do not compress, the same for the same seed.
func Noise(seed uint64, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(data)
	return data
}

// WriteFiles creates files below dir, with their parents, and returns dir.
func WriteFiles(t testing.TB, dir string, files map[string]string) string {
	t.Helper()
	for name, content := range files {
		path := filepath.Join(dir, name)
		Check(t, os.MkdirAll(filepath.Dir(path), 0o755))
		Check(t, os.WriteFile(path, []byte(content), 0o644))
	}
	return dir
}

// AwkwardTree fills dir with all that a layer has to keep, and returns dir.
func AwkwardTree(t testing.TB, dir string) string {
	t.Helper()
	WriteFiles(t, dir, map[string]string{
		"bin/tool": "#!/bin/sh\n", "bin/setuid": "s", "empty": "", "secret": "nobody reads this", "one": "three names",
		"read-only/inside": "r", "shut/inside": "s", "bad\xffname": "not UTF-8", "日本語/a b\n": "text", "a.b": "sorts after a/",
		"a/b": "sorts before a.b", "large": string(Noise(1, 700_000)), strings.Repeat("long/", 40) + strings.Repeat("n", 255): "deep",
	})
	at := func(name string) string { return filepath.Join(dir, name) }
	Check(t, os.Mkdir(at("sticky"), 0o755))
	Check(t, os.Link(at("one"), at("a/two")))
	Check(t, os.Link(at("one"), at("three")))
	Check(t, unix.Mkfifo(at("fifo"), 0o640))
	for name, target := range map[string]string{"absolute": "/etc/passwd", "dangling": "../no/such", "unclean": "./a//x/./y/", "bytes": "\xfe" + strings.Repeat("t", 200)} {
		Check(t, os.Symlink(target, at(name)))
	}
	for _, name := range []string{"bad\xffname", "read-only", "secret"} {
		if err := unix.Setxattr(at(name), "user.note", []byte("a\x00\xffb"), 0); err != nil {
			Unavailable(t, "the temporary folder has no extended attributes: "+err.Error())
		}
	}
	for name, mode := range map[string]uint32{"bin/tool": 0o755, "bin/setuid": 0o4755, "secret": 0, "read-only": 0o555, "shut": 0, "sticky": 0o1777} {
		Check(t, unix.Chmod(at(name), mode))
	}
	return dir
}

// DescribeTree lists a tree's names, modes, contents, links and attributes, one line each.
func DescribeTree(t testing.TB, dir string) []string {
	t.Helper()
	var lines []string
	firstNames := map[uint64]string{}
	var describe func(name string)
	describe = func(name string) {
		path := filepath.Join(dir, name)
		info, err := os.Lstat(path)
		Check(t, err)
		line, stat := fmt.Sprintf("%q %v", name, info.Mode()), info.Sys().(*syscall.Stat_t)
		if info.Mode().Perm()&0o400 == 0 {
			Check(t, unix.Chmod(path, 0o700))
			defer func() { Check(t, unix.Chmod(path, stat.Mode&0o7777)) }()
		}
		if buf := make([]byte, 1024); info.IsDir() || info.Mode().IsRegular() {
			n, _ := unix.Listxattr(path, buf)
			for _, attribute := range slices.Sorted(strings.SplitSeq(string(buf[:max(n, 0)]), "\x00")) {
				if n, err := unix.Getxattr(path, attribute, buf); err == nil && strings.HasPrefix(attribute, "user.") {
					line += fmt.Sprintf(" %s=%q", attribute, buf[:n])
				}
			}
		}
		switch info.Mode().Type() {
		case fs.ModeSymlink:
			target, err := os.Readlink(path)
			Check(t, err)
			line += fmt.Sprintf(" -> %q", target)
		case 0:
			content, err := os.ReadFile(path)
			Check(t, err)
			if _, seen := firstNames[stat.Ino]; !seen {
				firstNames[stat.Ino] = name
			}
			line += fmt.Sprintf(" %.8x as %q", sha256.Sum256(content), firstNames[stat.Ino])
		case fs.ModeDir:
			entries, err := os.ReadDir(path)
			Check(t, err)
			for _, entry := range entries {
				describe(filepath.Join(name, entry.Name()))
			}
		}
		if name != "" {
			lines = append(lines, line)
		}
	}
	describe("")
	return lines
}

// SameTree ends the test unless two trees are equal in all that DescribeTree shows.
func SameTree(t testing.TB, wantDir, gotDir string) {
	t.Helper()
	SameLines(t, DescribeTree(t, wantDir), DescribeTree(t, gotDir))
}

// SameLines ends the test unless two lists are equal, and shows where they differ.
func SameLines(t testing.TB, want, got []string) {
	t.Helper()
	if !slices.Equal(want, got) {
		only := func(these, others []string) string {
			return strings.Join(slices.DeleteFunc(slices.Clone(these), func(line string) bool { return slices.Contains(others, line) }), "\n")
		}
		t.Fatalf("missing:\n%s\nunexpected:\n%s\n(%d lines wanted, %d found)", only(want, got), only(got, want), len(want), len(got))
	}
}
