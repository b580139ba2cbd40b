package store

import (
	"context"
	"errors"
	"hash"
	"io"
	"os"
	"sync"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/diskusage"
)

// Incoming is an object that is arriving. Its bytes collect in partial/, where
// they outlive a cancel or a crash, and enter the store only when they match the key.
type Incoming struct {
	store  *Store
	digest Digest
	unlock func()
	file   *os.File
	writer *durable.File
	hasher hash.Hash // nil until the bytes from an earlier run have been hashed

	mu       sync.Mutex
	moved    *sync.Cond
	size     int64
	rewound  int // counts the times that written bytes were taken back
	verified bool
	closed   bool
}

// Receive starts or continues an object. It waits for any other job that is
// receiving it, and returns nil if the store then has it whole.
func (s *Session) Receive(ctx context.Context, digest Digest) (*Incoming, error) {
	s.pin(digest)
	unlock, err := s.store.exclusive.Lock(ctx, digest)
	if err != nil {
		return nil, err
	}
	if err := s.VerifyObject(ctx, digest); !errors.Is(err, ErrIntegrity) {
		unlock()
		return nil, err
	}

	file, err := s.store.openPartial(digest)
	if err != nil {
		unlock()
		return nil, err
	}

	in := &Incoming{store: s.store, digest: digest, unlock: unlock, file: file}
	in.moved = sync.NewCond(&in.mu)
	in.size, _ = file.Seek(0, io.SeekEnd)
	return in, nil
}

func (s *Store) openPartial(digest Digest) (*os.File, error) {
	if err := durable.MkdirAll(s.path(partialDir), privateDir); err != nil {
		return nil, err
	}
	return os.OpenFile(s.partialPath(digest), os.O_RDWR|os.O_CREATE, privateFile)
}

func (s *Store) partialPath(digest Digest) string { return s.path(partialDir + "/" + digest.String()) }

// PartialSize returns how much of an object is waiting in partial/.
func (s *Session) PartialSize(digest Digest) int64 {
	return diskusage.Size(s.store.partialPath(digest))
}

const bookmarkSuffix = ".resume"

// Size returns how many bytes have arrived.
func (in *Incoming) Size() int64 {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.size
}

func (in *Incoming) update(change func()) {
	in.mu.Lock()
	defer in.mu.Unlock()
	change()
	in.moved.Broadcast()
}

// Rewind drops all but the first size bytes.
func (in *Incoming) Rewind(size int64) error {
	if size >= in.Size() {
		return nil
	}
	in.update(func() { in.size, in.rewound = size, in.rewound+1 })
	in.hasher = nil
	return in.file.Truncate(size)
}

// hashEarlierBytes comes before the first write of this run, and after a Rewind.
func (in *Incoming) hashEarlierBytes() error {
	if in.hasher != nil {
		return nil
	}
	size, hasher := in.Size(), NewHasher()
	buffer := make([]byte, min(copyBuffer, size+1))
	if _, err := io.CopyBuffer(hasher, io.NewSectionReader(in.file, 0, size), buffer); err != nil {
		return err
	}
	if _, err := in.file.Seek(size, io.SeekStart); err != nil {
		return err
	}
	in.hasher, in.writer = hasher, durable.Append(in.file, size)
	return nil
}

// Write appends to the object.
func (in *Incoming) Write(p []byte) (int, error) {
	if err := in.hashEarlierBytes(); err != nil {
		return 0, err
	}
	n, err := in.writer.Write(p)
	in.update(func() { in.size += int64(n) })
	in.hasher.Write(p[:n])
	return n, err
}

// Unverified gives the bytes so far until the next Rewind or Close, for a caller that checks what it makes of them.
func (in *Incoming) Unverified() *io.SectionReader { return io.NewSectionReader(in.file, 0, in.Size()) }

// Bookmark returns what SetBookmark last saved, in this run or an earlier one.
func (in *Incoming) Bookmark() []byte {
	data, _ := readRecord(in.file.Name() + bookmarkSuffix)
	return data
}

// SetBookmark saves a note on how to go on. It is a hint, and so not synced:
// a wrong one costs a download, since Commit checks the result.
func (in *Incoming) SetBookmark(data []byte) {
	// Writing in place avoids the flush that ext4 makes for a truncated or replaced file.
	if f, err := os.OpenFile(in.file.Name()+bookmarkSuffix, os.O_WRONLY|os.O_CREATE, privateFile); err == nil {
		_, _ = f.Write(data)
		_ = f.Truncate(int64(len(data)))
		_ = f.Close()
	}
}

// Commit checks the bytes and moves them into the store. Wrong bytes are
// dropped, with an ErrIntegrity, and the object can be written again.
func (in *Incoming) Commit() error {
	if err := in.hashEarlierBytes(); err != nil {
		return err
	}
	_ = os.Remove(in.file.Name() + bookmarkSuffix)
	if got := Digest(in.hasher.Sum(nil)); got != in.digest {
		mismatch := Errorf(ErrIntegrity, "the bytes received for object %s have the hash %s", in.digest, got)
		return errors.Join(mismatch, in.Rewind(0))
	}
	in.update(func() { in.verified = true })
	return in.store.commitObject(in.digest, in.writer)
}

// Close lets other jobs receive the object. What has arrived is kept for them.
func (in *Incoming) Close() {
	in.update(func() { in.closed = true })
	_ = in.file.Close()
	if in.Size() == 0 {
		_ = os.Remove(in.file.Name() + bookmarkSuffix)
		_ = os.Remove(in.file.Name())
	}
	in.unlock()
}

// errAbandoned ends a Follow whose bytes were taken back or never completed.
var errAbandoned = errors.New("the object stopped arriving")

// Follow reads the object from its start while it arrives. The reader reaches
// io.EOF only when Commit has found the bytes right.
func (in *Incoming) Follow() (io.ReadCloser, error) {
	file, err := os.Open(in.file.Name())
	return &follower{in: in, file: file}, err
}

type follower struct {
	in      *Incoming
	file    *os.File
	offset  int64
	rewound int
}

func (f *follower) Close() error { return f.file.Close() }

func (f *follower) Read(p []byte) (int, error) {
	in := f.in
	in.mu.Lock()
	for f.offset == in.size && !in.verified && !in.closed {
		in.moved.Wait()
	}
	if f.offset == 0 {
		f.rewound = in.rewound
	}
	available := in.size - f.offset
	abandoned := f.rewound != in.rewound || in.closed && !in.verified
	in.mu.Unlock()

	if abandoned {
		return 0, errAbandoned
	}
	if available == 0 {
		return 0, io.EOF
	}
	n, err := f.file.ReadAt(p[:min(int64(len(p)), available)], f.offset)
	f.offset += int64(n)
	if errors.Is(err, io.EOF) {
		err = errAbandoned
	}
	return n, err
}
