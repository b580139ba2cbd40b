package ops

import (
	"cmp"
	"context"
	"crypto/sha256"
	"io"
	"net/url"
	"os"

	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/builder"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
)

// This file finds the bases that are tars of a root file system.

func (f *baseFinder) openTarFile(path string) (builder.Source, error) {
	file, info, err := f.request.project.OpenFile(path)
	if err != nil {
		return builder.Source{}, err
	}
	f.opened = append(f.opened, file)
	if info.IsDir() {
		return builder.Source{}, store.Errorf(store.ErrInvalid, "that is a folder; write oci:%s for an image layout, "+
			"or `karapacectl import` a root file system and write env:NAME", path)
	}

	archive := buildcache.Identify(info, "tar")
	digest, known := f.cache.DigestOf(archive)
	if !known {
		sum := sha256.New()
		hashed := io.MultiWriter(sum, f.counter("checksum", info.Size()))
		if err := copyStream(hashed, contextReader{f.ctx, io.NewSectionReader(file, 0, info.Size())}); err != nil {
			return builder.Source{}, err
		}

		digest = sha256Digest(sum.Sum(nil))
		if err := f.cache.PutDigest(archive, digest); err != nil {
			return builder.Source{}, err
		}
	}
	return f.tarSource(file, info, digest), nil
}

func (f *baseFinder) openTarURL(location string) (builder.Source, error) {
	address, err := url.Parse(location)
	if err != nil {
		return builder.Source{}, err
	}
	download, err := f.request.daemon.openURL(f.ctx, address, f.request.opts.RemoteOptions)
	if err != nil {
		return builder.Source{}, err
	}
	defer download.Close()

	file, err := f.session.TempFile()
	if err != nil {
		return builder.Source{}, err
	}
	f.opened = append(f.opened, file)

	sum := sha256.New()
	if err := copyStream(io.MultiWriter(file, sum, f.counter(string(transfer.Downloading), 0)), download); err != nil {
		return builder.Source{}, err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return builder.Source{}, err
	}
	info, err := file.Stat()
	return f.tarSource(file, info, sha256Digest(sum.Sum(nil))), err
}

// tarSource takes a file that had this digest when it was as info says.
func (f *baseFinder) tarSource(file *os.File, info os.FileInfo, digest lockfile.BaseDigest) builder.Source {
	return builder.Source{Digest: digest, Store: func() ([]store.Digest, []string, error) {
		tar, report, err := f.packStream(file, layertar.Options{})
		f.notes = append(f.notes, leftOut(report)...)
		return []store.Digest{tar}, nil, cmp.Or(err, checkUnchanged(file, info))
	}}
}

// contextReader fails once its context has ended.
type contextReader struct {
	ctx context.Context
	io.Reader
}

func (r contextReader) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.Reader.Read(p)
}
