package npm

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/rig"
)

func TestAPatchedPackageWarnsItsPublisherAndCanBeGivenBack(t *testing.T) {
	t.Parallel()
	origin := hubtest.Start(t, "")
	publishBare(origin.Client, "pad", "1.0.0").Expect(201)
	h := hubtest.Start(t, mirrorOf(origin.URL, "1h"))
	h.Get("/npm/pad", asJSON).Expect(200, `"1.0.0"`)

	npm, patched := newCLI(t, h, "anonymous"), project(t, "pad", "1.0.1", "")
	npm.run(patched, "its versions, which were in use here, are hidden", "publish")
	if got := h.Try("", "upstream", "give-back", "npm:pad"); got.Status != 1 || !strings.Contains(got.Stderr, "version 1.0.1") {
		t.Errorf("a name with a version was given back: %+v", got)
	}

	npm.run(patched, "upstream give-back npm:pad", "unpublish", "pad@1.0.1", "--force")
	h.Get("/npm/pad", asJSON).Expect(404, "upstream give-back npm:pad")
	if got := h.Run("upstream", "list"); got != "npm:pad" {
		t.Errorf("the list is %q", got)
	}

	h.Run("upstream", "give-back", "npm:pad")
	h.Get("/npm/pad", asJSON).Expect(200, `"latest":"1.0.0"`)
	h.Get("/npm/pad/-/pad-1.0.0.tgz").Expect(200)
	publishBare(h.Client, "pad", "1.0.1").Expect(409, "once published")

	if notice := publishBare(h.Client, "@team/ui", "1.0.0").Expect(201).Header.Get("Npm-Notice"); notice != "" {
		t.Errorf("a reserved name hides nothing, but the hub says %q", notice)
	}
}

func gzipped(t *testing.T, text []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := w.Write(text)
	rig.Check(t, err)
	rig.Check(t, w.Close())
	return packed.Bytes()
}

func TestAnAuditHidesOurNamesFromTheUpstreamButNotFromTheClient(t *testing.T) {
	t.Parallel()
	echo := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte("ours")) || bytes.Contains(body, []byte("@team")) {
			t.Errorf("the upstream got %s", body)
		}
		_, _ = w.Write(gzipped(t, body))
	}))
	defer echo.Close()

	h := hubtest.Start(t, mirrorOf(echo.URL, "1h"))
	writer := h.User("writer", "writer")
	publishBare(writer, "ours", "1.0.0").Expect(201)

	list := gzipped(t, []byte(`{"ours":["1.0.0"],"@team/ui":["1.0.0"],"pad":["1.0.0"]}`))
	h.Do("POST", "/npm"+bulkAuditPath, list).Expect(401)
	writer.Do("POST", "/npm"+bulkAuditPath, list, "Content-Encoding: gzip").Expect(200, `{"pad":["1.0.0"]}`)

	tree := `{"name":"ours-app","requires":{"ours":"1"},"dependencies":{"ours":{"dependencies":{"pad":{"version":"1.0.0"}}}}}`
	writer.Do("POST", "/npm"+treeAuditPath, []byte(tree)).Expect(200, `"dependencies":{"ours":{`, `"pad":{"version":"1.0.0"`)

	writer.Do("POST", "/npm"+bulkAuditPath, []byte("<html>")).Expect(400)
	writer.Do("POST", "/npm"+bulkAuditPath, gzipped(t, make([]byte, maxAudit+1))).Expect(400, "over the limit")
	echo.Close()
	writer.Do("POST", "/npm"+bulkAuditPath, list).Expect(502, "cannot reach")
	hubtest.Start(t, "").Do("POST", "/npm"+bulkAuditPath, list).Expect(404, "no upstream")
}

func FuzzInflate(f *testing.F) {
	f.Add([]byte("\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03\xab\xae\x05\x00\x43\xbf\xa6\xa3\x02\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if plain, _ := inflate(data); len(plain) > max(maxAudit, len(data)) {
			t.Errorf("%d bytes got past the limit", len(plain))
		}
	})
}

func TestPackageManagersGetTheDocumentWithoutAskingForJSON(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	publishBare(h.Client, "pad", "1.0.0").Expect(201)

	for _, agent := range []string{"got (https://github.com/sindresorhus/got)", "node", "undici", "Deno/2.1.0", "Bun/1.2.0"} {
		h.Get("/npm/pad", "User-Agent: "+agent).Expect(200, `"dist-tags"`)
		h.Get("/npm/other", "User-Agent: "+agent).Expect(404, `{"error":"the package`)
	}
	for _, agent := range []string{"curl/8.0.0", "Wget/1.21", "gotify"} {
		h.Get("/npm/pad", "User-Agent: "+agent).Expect(200, string(tarballOf("pad", "1.0.0")))
	}
}

func TestADateNeverKeepsAClientOnAnOldDocument(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	publishBare(h.Client, "pad", "1.0.0").Expect(201)

	since := "If-Modified-Since: " + h.Get("/npm/pad", asJSON).Expect(200).Header.Get("Last-Modified")
	h.Get("/npm/pad", asJSON, since).Expect(304)

	for i := range 3 {
		version := fmt.Sprint("2.0.", i)
		publishBare(h.Client, "pad", version).Expect(201)
		since = "If-Modified-Since: " + h.Get("/npm/pad", asJSON, since).Expect(200, version).Header.Get("Last-Modified")
	}
}

func TestLoginGoesByTheBodyWhateverTokenComesAlong(t *testing.T) {
	t.Parallel()
	h := hubtest.Start(t, "")
	writer := h.User("writer", "writer")
	h.User("other")
	limited := h.Run("token", "create", "writer", "--read-only")

	login := func(password, token string) hubtest.Response {
		body := fmt.Appendf(nil, `{"name":"writer","password":%q}`, password)
		return h.Do("PUT", "/npm/-/user/org.couchdb.user:writer", body, "Authorization: Bearer "+token)
	}
	for _, old := range []string{h.Token("other"), "kpt_gone_GONE", "npm_ofAnotherRegistry"} {
		fresh := hubtest.Decode[struct{ Token string }](t, login(writer.Password, old).Expect(201).Body).Token
		h.Get("/npm/-/whoami", "Authorization: Bearer "+fresh).Expect(200, "writer")
		login("not the password", old).Expect(401)
	}

	// A limited token must not buy one without limits.
	login(limited, limited).Expect(201, limited)
}
