package npm

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/mirror"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/store"
)

// mirrored is a package of the upstream. A copy of its document is two blobs: a
// template, and the index of its tags and tarballs.
type mirrored struct {
	*mirror.Mirror
	name name
}

func (m mirrored) document(ctx context.Context, abbreviated, now bool) (mirror.Copy, error) {
	item := mirror.Item{
		Repo: string(m.name), Name: "document", Path: "/" + strings.Replace(string(m.name), "/", "%2f", 1),
		Accept: jsonType, Changes: true, Now: now, Keep: m.keepDocument,
	}
	if abbreviated {
		item.Name, item.Accept = "abbreviated", abbreviatedType+", "+jsonType+";q=0.8"
	}
	return m.Get(ctx, item)
}

func (m mirrored) keepDocument(ctx context.Context, body io.Reader) (mirror.Copy, error) {
	var found index
	template, err := m.Store.Write(ctx, storage.SHA256, storage.Digest{}, func(w *storage.Writer) (err error) {
		if found, err = writeTemplate(w, io.LimitReader(body, maxUpstreamDocument), m.name); err != nil {
			return fmt.Errorf("its answer is not the document of %s in at most %d MiB: %w",
				m.name, maxUpstreamDocument>>20, err)
		}
		return nil
	})
	if err != nil {
		return mirror.Copy{}, err
	}
	listing, err := m.Store.PutBytes(ctx, storage.SHA256, storage.Encode(found))
	return mirror.Copy{Blobs: []storage.Blob{template, listing}}, err
}

func (m mirrored) index(ctx context.Context, now bool) (found index, err error) {
	document, err := m.document(ctx, true, now)
	if err != nil {
		return found, err
	}
	data, err := m.Store.ReadAll(ctx, document.Blobs[1])
	if err != nil {
		return found, err
	}
	return found, json.Unmarshal(data, &found)
}

func (m mirrored) tags(ctx context.Context) (map[string]version, error) {
	found, err := m.index(ctx, false)
	return found.Tags, err
}

// stamp is unknown, since the changes are the upstream's.
func (mirrored) stamp() front.Stamp { return 0 }

func (m mirrored) serveDocument(w http.ResponseWriter, r *front.Request, abbreviated bool) error {
	document, err := m.document(r.Context(), abbreviated, false)
	if err != nil {
		return err
	}
	template, err := m.Store.Open(r.Context(), document.Blobs[0])
	if err != nil {
		return err
	}
	defer template.File.Close()
	etag := front.ETag([]byte(document.Blobs[0].Digest.Hex() + registryURL(r)))
	w.Header().Set("Etag", etag)
	front.AnnounceDate(w, document.Fetched)
	if strings.Contains(r.Header.Get("If-None-Match"), etag) {
		w.WriteHeader(http.StatusNotModified)
		return nil
	}
	w.Header().Set("Content-Type", jsonType)
	return fillTemplate(w, template.File, registryURL(r))
}

func (m mirrored) manifest(r *front.Request, v version) ([]byte, error) {
	document, err := m.document(r.Context(), false, false)
	if err != nil {
		return nil, err
	}
	template, err := m.Store.Open(r.Context(), document.Blobs[0])
	if err != nil {
		return nil, err
	}
	defer template.File.Close()
	key := append(storage.Encode(v), ':')
	for lines := bufio.NewReader(template.File); ; {
		line, err := lines.ReadBytes('\n')
		if errors.Is(err, io.EOF) {
			return nil, noVersion(m.name, string(v))
		} else if err != nil {
			return nil, err
		}
		if manifest, ok := bytes.CutPrefix(line, key); ok {
			var filled bytes.Buffer
			err := fillTemplate(&filled, bytes.NewReader(manifest), registryURL(r))
			return filled.Bytes(), err
		}
	}
}

func (m mirrored) tarball(ctx context.Context, v version) (storage.Blob, time.Time, error) {
	item := mirror.Item{Repo: string(m.name), Name: versionPrefix + string(v), Path: m.name.tarballPath(v)}
	stored, err := m.Stored(ctx, item)
	if errors.Is(err, store.ErrNotFound) {
		stored, err = m.fetchTarball(ctx, v, item)
	}
	if err != nil {
		return storage.Blob{}, time.Time{}, err
	}
	return stored.Blobs[0], stored.Fetched, nil
}

func (m mirrored) fetchTarball(ctx context.Context, v version, item mirror.Item) (mirror.Copy, error) {
	found, err := m.index(ctx, false)
	if _, listed := found.Tarballs[v]; err == nil && !listed {
		// A lock file can name a version that is newer than the copy of the document.
		found, err = m.index(ctx, true)
	}
	if err != nil {
		return mirror.Copy{}, err
	}
	stated, listed := found.Tarballs[v]
	if !listed {
		return mirror.Copy{}, noVersion(m.name, string(v))
	}
	// A link to any other place is not followed: the usual path is asked instead.
	if path, ok := m.PathOf(stated.Tarball); ok {
		item.Path = path
	}
	item.Keep = func(ctx context.Context, body io.Reader) (mirror.Copy, error) {
		blob, err := m.Store.Write(ctx, storage.SHA512, storage.Digest{}, func(w *storage.Writer) error {
			sums := newHashes()
			_, err := w.ReadFrom(io.TeeReader(body, sums))
			if err == nil && sums.check(stated) != nil {
				return errors.New("its tarball does not match the hash in its own document")
			}
			return err
		})
		return mirror.Copy{Blobs: []storage.Blob{blob}}, err
	}
	return m.Get(ctx, item)
}
