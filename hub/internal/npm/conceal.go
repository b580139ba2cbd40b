package npm

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"

	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/storage"
)

// auditNames keeps our own names out of one audit.
type auditNames struct {
	server   *Server
	readable func(storage.Repo) bool
	// someReadable is set once a name was seen that the caller may read.
	someReadable bool

	// sent maps each name to what the upstream gets: the name itself, or a stand-in that starts with prefix.
	sent   map[string]string
	prefix string
}

func newAuditNames(s *Server, r *front.Request) *auditNames {
	prefix := "private-" + strings.ToLower(rand.Text()[:12]) + "-"
	return &auditNames{server: s, readable: r.Readable(), sent: map[string]string{}, prefix: prefix}
}

func (a *auditNames) toSend(ctx context.Context, text string) (string, error) {
	if sent, known := a.sent[text]; known {
		return sent, nil
	}
	if len(a.sent) >= maxAuditNames {
		return "", front.Errorf(http.StatusRequestEntityTooLarge,
			"the audit is over the limit of %d packages; audit one workspace at a time", maxAuditNames)
	}

	n := name(text)
	a.someReadable = a.someReadable || a.readable(n.repo())

	p, err := open(ctx, a.server.Store.Reader, n)
	if err != nil {
		return "", err
	}

	sent := text
	if p.everPublished() || !a.server.Mirror.Covers(text) {
		sent = fmt.Sprintf("%s%06d", a.prefix, len(a.sent))
	}
	a.sent[text] = sent
	return sent, nil
}

// conceal returns the request as the upstream is to see it.
func (a *auditNames) conceal(ctx context.Context, body []byte, bulk bool) ([]byte, error) {
	if bulk {
		return a.concealList(ctx, body)
	}

	root, err := front.ParseJSON[auditNode](body)
	if err != nil {
		return nil, err
	}
	root, err = a.concealTree(ctx, root)

	// The project's own name and the client's metadata are left behind.
	return storage.Encode(struct {
		Name string `json:"name"`
		auditNode
	}{"project", root}), err
}

func (a *auditNames) concealList(ctx context.Context, body []byte) ([]byte, error) {
	versions, err := front.ParseJSON[map[string][]string](body)
	if err != nil {
		return nil, err
	}

	public := map[string][]string{}
	for text, list := range versions {
		sent, err := a.toSend(ctx, text)
		if err != nil {
			return nil, err
		}
		if sent == text {
			public[text] = list
		}
	}
	return storage.Encode(public), nil
}

// auditNode is a package in a tree of dependencies.
type auditNode struct {
	Version      string               `json:"version,omitempty"`
	Integrity    string               `json:"integrity,omitempty"`
	Dev          bool                 `json:"dev"`
	Optional     bool                 `json:"optional,omitempty"`
	Requires     map[string]string    `json:"requires"`
	Dependencies map[string]auditNode `json:"dependencies"`
}

// concealTree renames our packages. It cannot drop them, since public ones hang below.
func (a *auditNames) concealTree(ctx context.Context, node auditNode) (auditNode, error) {
	concealed := node
	concealed.Requires, concealed.Dependencies = map[string]string{}, map[string]auditNode{}

	for text, wanted := range node.Requires {
		sent, err := a.toSend(ctx, text)
		if err != nil {
			return node, err
		}
		concealed.Requires[sent] = wanted
	}

	for text, child := range node.Dependencies {
		sent, err := a.toSend(ctx, text)
		if err != nil {
			return node, err
		}
		if concealed.Dependencies[sent], err = a.concealTree(ctx, child); err != nil {
			return node, err
		}
	}
	return concealed, nil
}

// reveal puts our names back into the paths of the upstream's answer.
func (a *auditNames) reveal(answer []byte) string {
	var pairs []string
	for text, sent := range a.sent {
		if sent != text {
			quoted := string(storage.Encode(text))
			pairs = append(pairs, sent, quoted[1:len(quoted)-1])
		}
	}
	return strings.NewReplacer(pairs...).Replace(string(answer))
}
