package cnab

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"

	"karapace.org/karapace/internal/hostpath"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store/tally"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/dirremote"
	"karapace.org/karapace/transfer/httpremote"
)

// maxAnswer is the limit on info/refs, an advertisement and a page of a search.
const maxAnswer = 16 << 20

// Remote is a server or a directory, with its repositories below /cnab.
type Remote struct {
	// Endpoint counts if Directory is empty.
	Endpoint  httpremote.Endpoint
	Directory string
	Limits    transfer.Limits
	// Progress may be nil.
	Progress func(phase transfer.Phase, done, total int64)
}

func (r Remote) String() string {
	if r.Directory != "" {
		return hostpath.Text(r.Directory)
	}
	return r.Endpoint.URL.String()
}

// Protocol is how a bundle was moved: "smart", "simple" or "directory".
type Protocol string

// Moved is the outcome of a push or a pull.
type Moved struct {
	Bundle
	Protocol Protocol
	// Size is that of the bundle's file.
	Size int64
	// Existed is set when a push found the bundle there already.
	Existed bool
	// Signer is the fingerprint of a good signature. Without one, Unverified says why.
	Signer, Unverified string
}

// repository is one bundle's versions, somewhere.
type repository interface {
	refs(ctx context.Context) (Refs, Protocol, error)
	// blob also reports whether the content is said to be signed.
	blob(ctx context.Context, digest string, offset int64) (*transfer.Download, bool, error)
	// put gets a fresh reader of size bytes from each call of content.
	put(ctx context.Context, m *Moved, content func() io.Reader) error
}

// open takes the repository's path below the remote. Its connections last until ctx ends.
func (r Remote) open(ctx context.Context, path string) (repository, error) {
	if r.Directory != "" {
		files, err := dirremote.OpenFiles(ctx, r.Directory, transfer.NewLink(ctx, r.Limits))
		return directory{files, strings.TrimPrefix(path, "/")}, err
	}
	return r.dial(ctx, path)
}

func pathOf(name Name) string { return "/cnab/" + string(name) }

// counter reports bytes as progress towards a total, which may become known later.
func (r Remote) counter(phase transfer.Phase, total *int64) *tally.Counter {
	if r.Progress == nil {
		return new(tally.Counter)
	}
	return &tally.Counter{Report: func(done int64) { r.Progress(phase, done, *total) }}
}

// Push stores the bundle that Read found in content, under its own name and version.
func (r Remote) Push(ctx context.Context, b Bundle, content *io.SectionReader) (Moved, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	m := Moved{Bundle: b, Size: content.Size()}
	repo, err := r.open(ctx, pathOf(b.Name))
	if err != nil {
		return m, err
	}
	err = repo.put(ctx, &m, func() io.Reader {
		return r.counter(transfer.Uploading, &m.Size).Reader(io.NewSectionReader(content, 0, m.Size))
	})
	return m, err
}

// readJSON decodes an answer, also a file that an editor has saved.
func readJSON[T any](body io.Reader, where string) (value T, err error) {
	data, err := io.ReadAll(io.LimitReader(body, maxAnswer+1))
	if err != nil {
		return value, err
	}
	if len(data) > maxAnswer {
		return value, fmt.Errorf("%s is over the limit of %d MiB; check the URL", where, maxAnswer>>20)
	}
	if data, err = textfile.Decode(data); err == nil {
		err = json.Unmarshal(data, &value)
	}
	if err != nil {
		return value, fmt.Errorf(
			"%s is not the JSON of a CNAB repository (%.100s); "+
				"check the URL, and whether the network wants you to log in first", where, err.Error())
	}
	return value, nil
}
