package builder

import (
	"cmp"
	"crypto/sha256"
	"io"
	"net/url"
	"os"

	"karapace.org/karapace/daemon/internal/archive"
	"karapace.org/karapace/daemon/internal/buildcache"
	"karapace.org/karapace/daemon/internal/lockfile"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/daemon/internal/stream"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/transfer"
)

// This file finds the bases that are tars of a root file system.

func (f *baseFinder) openTarFile(path string) (Source, error) {
	file, info, err := f.request.project.OpenFile(path)
	if err != nil {
		return Source{}, err
	}
	f.opened = append(f.opened, file)
	if info.IsDir() {
		return Source{}, store.Errorf(store.ErrInvalid, "that is a folder; write oci:%s for an image layout, "+
			"or `karapacectl import` a root file system and write env:NAME", path)
	}

	identity := buildcache.Identify(info, "tar")
	digest, known := f.cache.DigestOf(identity)
	if !known {
		sum := sha256.New()
		hashed := io.MultiWriter(sum, f.Counter("checksum", info.Size()), stream.Until(f.Ctx))
		if err := stream.Copy(hashed, io.NewSectionReader(file, 0, info.Size())); err != nil {
			return Source{}, err
		}

		digest = sha256Digest(sum.Sum(nil))
		if err := f.cache.PutDigest(identity, digest); err != nil {
			return Source{}, err
		}
	}
	return f.tarSource(file, info, digest), nil
}

func (f *baseFinder) openTarURL(location string) (Source, error) {
	address, err := url.Parse(location)
	if err != nil {
		return Source{}, err
	}
	download, login, err := f.request.Dialer.OpenURL(f.Ctx, address, f.request.opts.RemoteOptions)
	if err != nil {
		return Source{}, err
	}
	defer download.Close()
	f.noteLogin(login, address.Host+address.Path)

	file, err := f.Session.TempFile()
	if err != nil {
		return Source{}, err
	}
	f.opened = append(f.opened, file)

	sum := sha256.New()
	if err := stream.Copy(io.MultiWriter(file, sum, f.Counter(string(transfer.Downloading), 0)), download); err != nil {
		return Source{}, err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return Source{}, err
	}
	info, err := file.Stat()
	return f.tarSource(file, info, sha256Digest(sum.Sum(nil))), err
}

// tarSource takes a file that had this digest when it was as info says.
func (f *baseFinder) tarSource(file *os.File, info os.FileInfo, digest lockfile.BaseDigest) Source {
	return Source{Digest: digest, Store: func() (buildcache.Result, error) {
		tar, report, err := archive.PackStream(f.Task, file, layertar.Options{})
		f.notes = append(f.notes, reply.LeftOut(report)...)
		return buildcache.Result{Tars: []store.Digest{tar}}, cmp.Or(err, archive.CheckUnchanged(file, info))
	}}
}
