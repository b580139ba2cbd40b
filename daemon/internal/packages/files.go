package packages

import (
	"cmp"
	"context"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"hash"
	"io"
	"os"
)

// Files maps absolute paths to what the packages say of them. The links among a
// path's folders are resolved, so /bin/ls is /usr/bin/ls where /bin is a link.
type Files map[string]File

// File is a file or link that a package brought.
type File struct {
	// Package is the package's key.
	Package string
	// Config is true for a file that the package expects people to edit.
	Config bool

	// digest is in hex, by whichever algorithm gives its length. It is empty where the manager keeps none.
	digest string
	// special is set where the lack of a digest shows that the package brought a link or the like, and no regular file.
	special bool
}

// Modified reports whether the file at path is gone, or differs from what its
// package brought. Without a checksum to go by, as for a link, only its kind is compared.
func (f File) Modified(sys System, path string) (bool, error) {
	tree := sys.view()
	entry := tree.entry(path)
	if len(entry.hosts) == 0 {
		return true, nil
	}

	info, err := os.Lstat(entry.hosts[0])
	if err != nil {
		return true, err
	}
	sum := hashOfLength(len(f.digest))
	if sum == nil {
		return f.special && info.Mode().IsRegular(), nil
	}
	if !info.Mode().IsRegular() {
		return true, nil
	}

	file, err := tree.Open(path)
	if err != nil {
		return false, err
	}
	defer file.Close()

	if _, err := io.Copy(sum, file); err != nil {
		return false, err
	}
	return hex.EncodeToString(sum.Sum(nil)) != f.digest, nil
}

func hashOfLength(digits int) hash.Hash {
	switch digits / 2 {
	case md5.Size:
		return md5.New()
	case sha1.Size:
		return sha1.New()
	case sha256.Size:
		return sha256.New()
	case sha512.Size:
		return sha512.New()
	}
	return nil
}

const (
	// maxListSize bounds the work of listing a tree's files, which is enough for over a million.
	maxListSize = 512 << 20
	// entrySize is about the memory that a file takes beside its path.
	entrySize = 128
)

// fileList is Files in the making.
type fileList struct {
	tree      *view
	installed []Package
	files     Files
	// size counts the text that was read, and the entries.
	size int
}

func (l *fileList) count(size int) error {
	if l.size += size; l.size > maxListSize {
		return fmt.Errorf("they are over the limit of %d MiB", maxListSize>>20)
	}
	return nil
}

// text reads one of the manager's records.
func (l *fileList) text(name string) (string, error) {
	text, err := l.tree.text(name)
	if err != nil {
		return "", err
	}
	return text, l.count(len(text))
}

// add records a file under its real path, and passes over a folder.
func (l *fileList) add(ctx context.Context, name string, file File) error {
	if err := cmp.Or(ctx.Err(), l.count(len(name)+entrySize)); err != nil {
		return err
	}

	entry := l.tree.entry(name)
	if len(entry.hosts) > 0 {
		if info, err := os.Lstat(entry.hosts[0]); err == nil && info.IsDir() {
			return nil
		}
	}
	if entry.path != "/" {
		l.files[entry.path] = file
	}
	return nil
}
