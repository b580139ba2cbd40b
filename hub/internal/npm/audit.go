package npm

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/klauspost/compress/gzip"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/upstream"
	"karapace.org/karapace/store"
)

// npm and Yarn 4 send a list of names and versions, and pnpm a tree of dependencies.
const (
	bulkAuditPath = "/-/npm/v1/security/advisories/bulk"
	treeAuditPath = "/-/npm/v1/security/audits"
)

// The limits on an audit: the bytes of the request and of the answer once they
// are decompressed, and the different names in the request.
const (
	maxAudit      = 16 << 20
	maxAuditNames = 50_000
)

// audit relays a client's question about vulnerabilities to the upstream. The
// upstream learns no name that was published or reserved here, and what it knows
// of its own package of that name would not be true of ours.
func (s *Server) audit(w http.ResponseWriter, r *front.Request) error {
	if r.Stranger() {
		return r.RequireLogin()
	}
	if s.Mirror == nil {
		// An empty answer would read as "no vulnerabilities".
		return front.Errorf(http.StatusNotFound, "this registry has no advisories of its own and no upstream to ask; "+
			"its operator can set [npm.upstream]")
	}

	body, err := r.ReadBody(maxAudit)
	if err != nil {
		return err
	}
	body, err = inflate(body)
	if err != nil {
		return store.Errorf(store.ErrInvalid, "the audit request is not valid: %v", err)
	}

	path := strings.TrimPrefix(r.URL.Path, "/npm")
	names := newAuditNames(s, r)
	question, err := names.conceal(r.Context(), body, path == bulkAuditPath)
	if err != nil {
		return err
	}
	if !names.someReadable && r.RequireLogin() != nil {
		return r.RequireLogin()
	}

	answer, err := s.askUpstream(r.Context(), path, question)
	if err != nil {
		return err
	}

	w.Header().Set("Cache-Control", "no-store")
	return front.WriteJSON(w, http.StatusOK, json.RawMessage(names.reveal(answer)))
}

func (s *Server) askUpstream(ctx context.Context, path string, question []byte) ([]byte, error) {
	answer, err := s.Mirror.Ask(ctx, path, question, maxAudit)
	if err == nil {
		answer, err = inflate(answer)
	}
	if err == nil && !json.Valid(answer) {
		err = errors.New("its answer is not JSON")
	}

	switch status := upstream.StatusOf(err); {
	case err == nil || ctx.Err() != nil:
		return answer, err
	case status == http.StatusNotFound, status == http.StatusGone, status == http.StatusTooManyRequests:
		// Clients go by these statuses to try another route, or to wait.
		return nil, front.Errorf(status, "the upstream does not answer this audit: %v", err)
	}
	return nil, front.Errorf(http.StatusBadGateway, "the upstream cannot be asked for advisories: %v; try again later", err)
}

// inflate goes by the first bytes, so it does not matter whether a header announced gzip.
func inflate(data []byte) ([]byte, error) {
	if !bytes.HasPrefix(data, []byte{0x1f, 0x8b}) {
		return data, nil
	}

	reader, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}

	plain, err := io.ReadAll(io.LimitReader(reader, maxAudit+1))
	if len(plain) > maxAudit {
		return nil, fmt.Errorf("it is over the limit of %d MiB", maxAudit>>20)
	}
	return plain, err
}
