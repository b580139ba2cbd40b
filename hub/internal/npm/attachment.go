package npm

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"strconv"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/store"
)

// maxDocument is the limit on a request's JSON apart from the tarball. To
// deprecate or unpublish, npm sends every version's manifest back.
const maxDocument = 16 << 20

// splitAttachment returns a JSON document with the string at
// _attachments.*.tgz.data emptied, and passes that string's decoded content to
// tarball. encoding/json would hold all of it in memory, several times over.
// It only follows strings and nesting: the caller's decoder judges the rest.
func splitAttachment(r *bufio.Reader, tarball func(io.Reader) error) ([]byte, error) {
	var (
		document []byte
		// keys holds the last key in each of the three outer levels.
		keys              [4]string
		depth, start, end int
		inString, escaped bool
		afterColon        bool
	)
	for len(document) <= maxDocument {
		c, err := r.ReadByte()
		if errors.Is(err, io.EOF) {
			return document, nil
		}
		if err != nil {
			return nil, err
		}
		document = append(document, c)
		outer := depth > 0 && depth < len(keys)
		switch {
		case escaped:
			escaped = false
		case inString:
			escaped, inString, end = c == '\\', c != '"', len(document)-1
		case c == '"' && afterColon && depth == 3 && keys[1] == "_attachments" && isTarballKey(keys[2]) && keys[3] == "data":
			if err := decodeAttachment(r, tarball); err != nil {
				return nil, err
			}
			document, afterColon = append(document, '"'), false
		case c == '"':
			inString, afterColon, start = true, false, len(document)
		case c == ':' && outer:
			keys[depth], afterColon, start = string(document[start:end]), true, end
		case c == '{' || c == '[':
			if depth, afterColon = depth+1, false; depth > 0 && depth < len(keys) {
				keys[depth] = ""
			}
		case c == '}' || c == ']':
			depth, afterColon = depth-1, false
		case c == ',':
			afterColon = false
		}
	}
	return nil, front.Errorf(http.StatusRequestEntityTooLarge, "the package document is over the limit of %d MiB, apart from its tarball; check that it is the right one", maxDocument>>20)
}

func isTarballKey(key string) bool { return len(key) > 4 && key[len(key)-4:] == ".tgz" }

func decodeAttachment(r *bufio.Reader, tarball func(io.Reader) error) error {
	decoded := base64.NewDecoder(base64.StdEncoding, &stringReader{r: r})
	err := tarball(base64Errors{decoded})
	if err == nil {
		_, err = io.Copy(io.Discard, base64Errors{decoded})
	}
	return err
}

var errNotBase64 = store.Errorf(store.ErrInvalid, "the tarball in _attachments is not a whole base64 string; publish it again")

type base64Errors struct{ io.Reader }

func (b base64Errors) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	if _, corrupt := errors.AsType[base64.CorruptInputError](err); corrupt || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errNotBase64
	}
	return n, err
}

// stringReader reads a JSON string of base64 up to its closing quote.
type stringReader struct {
	r     *bufio.Reader
	ended bool
}

func (s *stringReader) Read(p []byte) (int, error) {
	if s.ended {
		return 0, io.EOF
	}
	if _, err := s.r.Peek(1); errors.Is(err, io.EOF) {
		return 0, errNotBase64
	} else if err != nil {
		return 0, err
	}
	plain, _ := s.r.Peek(min(len(p), s.r.Buffered()))
	for _, special := range []byte{'"', '\\'} {
		if at := bytes.IndexByte(plain, special); at >= 0 {
			plain = plain[:at]
		}
	}
	if len(plain) > 0 || len(p) == 0 {
		return s.r.Read(p[:len(plain)])
	}
	if c, _ := s.r.ReadByte(); c == '"' {
		s.ended = true
		return 0, io.EOF
	}
	// Some encoders escape '/' and '+', and some wrap lines.
	c, _ := s.r.ReadByte()
	switch c {
	case '/':
		p[0] = c
	case 'n', 'r':
		p[0] = '\n'
	case 'u':
		digits, _ := s.r.Peek(4)
		code, err := strconv.ParseUint(string(digits), 16, 7)
		if err != nil {
			return 0, errNotBase64
		}
		_, _ = s.r.Discard(len(digits))
		p[0] = byte(code)
	default:
		return 0, errNotBase64
	}
	return 1, nil
}
