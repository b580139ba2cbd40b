package maven

import (
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"hash"
	"net/http"
	"strings"
	"sync"
	"time"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/internal/textfile"
)

// algorithm is the suffix of a checksum file.
type algorithm string

var algorithms = []algorithm{"md5", "sha1", "sha256", "sha512"}

const maxChecksumFile = 4 << 10

// sums holds a file's checksums in hex. It is the document of the file's entry.
type sums map[algorithm]string

type hasher map[algorithm]hash.Hash

func newHasher() hasher {
	return hasher{"md5": md5.New(), "sha1": sha1.New(), "sha256": sha256.New(), "sha512": sha512.New()}
}

func (h hasher) Write(p []byte) (int, error) {
	for _, one := range h {
		one.Write(p)
	}
	return len(p), nil
}

func (h hasher) sums() sums {
	all := sums{}
	for name, one := range h {
		all[name] = hex.EncodeToString(one.Sum(nil))
	}
	return all
}

func sumsOf(data []byte) sums {
	h := newHasher()
	_, _ = h.Write(data)
	return h.sums()
}

func (s sums) serve(w http.ResponseWriter, r *front.Request, name algorithm, modified time.Time) error {
	return front.ServeBytes(w, r, "text/plain", modified, []byte(s[name]))
}

// announce spares Maven 3.9 and later the request for a checksum file.
func (s sums) announce(header http.Header) {
	header.Set("X-Checksum-Sha1", s["sha1"])
	header.Set("X-Checksum-Md5", s["md5"])
}

// agrees reads a checksum file: a bare sum, or a line of sha1sum or of openssl.
func (s sums) agrees(name algorithm, content []byte) bool {
	text, _ := textfile.Decode(content)
	words := strings.Fields(string(text))
	return len(words) > 0 && (strings.EqualFold(words[0], s[name]) || strings.EqualFold(words[len(words)-1], s[name]))
}

// servedSums remembers which metadata each of Maven's connections has just read.
// Before 3.9 Maven asks for the checksum next, and with a deploy in between the
// sum of the newest metadata would fail its build.
type servedSums struct {
	mu     sync.Mutex
	recent map[string]servedSum
}

type servedSum struct {
	sums
	at time.Time
}

const (
	servedFor = 30 * time.Second
	maxServed = 2000
)

func servedKey(r *front.Request, at location) string {
	return r.Address() + " " + r.Caller.Name + " " + at.path()
}

func (s *servedSums) note(r *front.Request, at location, sent sums) {
	if !strings.Contains(r.UserAgent(), "Maven") {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.recent == nil || len(s.recent) >= maxServed {
		s.recent = map[string]servedSum{}
	}
	s.recent[servedKey(r, at)] = servedSum{sent, time.Now()}
}

func (s *servedSums) take(r *front.Request, at location) (sums, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	sent := s.recent[servedKey(r, at)]
	delete(s.recent, servedKey(r, at))
	return sent.sums, time.Since(sent.at) < servedFor
}
