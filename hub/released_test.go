package hub

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"karapace.org/karapace/hub/internal/command"
	"karapace.org/karapace/hub/internal/config"
	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
)

// released returns the lines of testdata/released.txt of one kind. That file only grows.
func released(t *testing.T, kind string) (lines []string) {
	text, err := fs.ReadFile(testdata, "testdata/released.txt")
	rig.Check(t, err)
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, kind+" "); ok {
			lines = append(lines, strings.TrimSpace(rest))
		}
	}
	if len(lines) == 0 {
		t.Fatalf("nothing of the kind %q is listed", kind)
	}
	return lines
}

// expectWords checks lines of the form "SUBJECT: WORD WORD".
func expectWords(t *testing.T, kind string, present func(subject string) []string) {
	for _, line := range released(t, kind) {
		subject, words, _ := strings.Cut(line, ":")
		have := present(subject)
		for word := range strings.FieldsSeq(words) {
			if !slices.Contains(have, word) {
				t.Errorf("%s %s has lost %s; it has %q", kind, subject, word, have)
			}
		}
	}
}

func TestNoFlagDisappears(t *testing.T) {
	t.Parallel()
	expectWords(t, "flags", func(path string) (names []string) {
		found := &cli.Command{Subcommands: command.NewApp().Commands}
		for name := range strings.FieldsSeq(path) {
			if found = found.Command(name); found == nil {
				return nil
			}
		}
		for _, flag := range found.Flags {
			names = append(names, flag.Names()...)
		}
		return names
	})
}

func configKeys(section string, of reflect.Type, keys map[string][]string) {
	for of.Kind() == reflect.Pointer || of.Kind() == reflect.Slice {
		of = of.Elem()
	}
	if of.Kind() != reflect.Struct {
		return
	}
	for _, field := range reflect.VisibleFields(of) {
		if key := field.Tag.Get("toml"); key != "" {
			keys[section] = append(keys[section], key)
			configKeys(strings.TrimPrefix(section+"."+key, "top."), field.Type, keys)
		}
	}
}

func TestNoConfigurationKeyDisappears(t *testing.T) {
	t.Parallel()
	keys := map[string][]string{}
	configKeys("top", reflect.TypeFor[config.Config](), keys)
	expectWords(t, "config", func(section string) []string { return keys[section] })
}

// jsonKeys returns the keys of all objects in a value, with dots for nesting.
func jsonKeys(prefix string, value json.RawMessage) (keys []string) {
	var list []json.RawMessage
	var object map[string]json.RawMessage
	_, _ = json.Unmarshal(value, &list), json.Unmarshal(value, &object)
	for _, item := range list {
		keys = append(keys, jsonKeys(prefix, item)...)
	}
	for key, item := range object {
		keys = append(append(keys, prefix+key), jsonKeys(prefix+key+".", item)...)
	}
	return keys
}

// The secrets that the accounts in the released data directory were given.
const (
	releasedPassword = "released password"
	releasedToken    = "kpt_i6mdk7vgy26g_BC4K3LNFOUBXHT6T5UQSLRVH4X"
)

// startReleased serves a data directory that version 0.1.0 wrote.
func startReleased(t *testing.T) (*hubtest.Hub, hubtest.Client) {
	h := hubtest.New(t, "")
	fixtures.Extract(t, "released/hub-0.1.0.tar.gz", h.Data)
	h.Start()
	return h, releasedWriter(h)
}

func releasedWriter(h *hubtest.Hub) hubtest.Client {
	writer := h.Client
	writer.Name, writer.Password = "writer", releasedPassword
	return writer
}

func TestDataOfTheFirstReleaseOpens(t *testing.T) {
	t.Parallel()
	h, writer := startReleased(t)
	expectReleasedData(t, h, writer)

	info, err := os.Stat(filepath.Join(h.Data, "index.db"))
	rig.Check(t, err)
	rig.Equal(t, info.Mode().Perm(), 0o600)
}

// expectReleasedData checks all that the released data directory holds, and that today's features work on it.
func expectReleasedData(t *testing.T, h *hubtest.Hub, writer hubtest.Client) {
	if offset := offsetOf(t, writer, make([]byte, 200_000)); offset == 0 {
		t.Error("the interrupted upload is gone")
	}
	h.Run("verify")
	h.Run("gc", "--grace", "0s")
	h.Get("/whoami", "X-API-Key: "+releasedToken).Expect(200, `"writer=team/*"`)
	h.Get("/tags/team/dev@v1").Expect(401)
	writer.Pull("team/dev@v1", environment("tagged"))
	writer.Get(environment("untagged").Path()).Expect(200)
	writer.PullImage("team/app", "v1", image("layer"))
	writer.Get("/v2/team/app/referrers/"+image("layer").Digest()).Expect(200, image("signature").About(image("layer")).Digest())
	writer.Push(environment("new"), "team/dev@v2")
	if s := status(t, h); s.Peer != "replica.example.org" || s.LastSync == nil {
		t.Errorf("%+v", s)
	}

	// A tag's history starts with the value that it had, by nobody known.
	old, moved := environment("tagged").Metadata.ID, environment("moved")
	writer.Push(moved, "team/dev@v1")
	events := historyOf(t, writer, "team/dev@v1")
	if len(events) != 2 || events[0].Previous != old || events[0].By != "writer" || events[1].EnvID != old {
		t.Errorf("the history is %+v", events)
	}

	writer.Get("/ui/?q=TEAM").Expect(200, "team/dev", "team/app")
	writer.Get("/ui/environment?name=team/dev").Expect(200, "moved from")
	writer.Get("/ui/image?name=team/app").Expect(200, "set to")
}

// expectRoutes checks the lines of the kinds PREFIXanswer and PREFIXroute.
func expectRoutes(t *testing.T, prefix string, send func(request string) hubtest.Response) {
	expectWords(t, prefix+"answer", func(request string) []string { return jsonKeys("", []byte(send(request).Body)) })
	for _, line := range released(t, prefix+"route") {
		want, request, _ := strings.Cut(line, " ")
		if answer := send(request); fmt.Sprint(answer.Status) != want {
			t.Errorf("%s: got %d %s, want %s", request, answer.Status, answer.Body, want)
		}
	}
}

func TestPackagesOfTheFirstReleaseOpenByTheirRoutes(t *testing.T) {
	t.Parallel()
	h := hubtest.New(t, "")
	fixtures.Extract(t, "released/hub-packages-0.1.0.tar.gz", h.Data)
	h.Start()
	h.Run("gc", "--grace", "0s")
	h.Run("verify")
	h.Get("/npm/@team/ui/stable").Expect(200, `"shasum":"76cfe1753b0ba734908151372f94e89fb19d8660"`)
	h.Do("PUT", "/npm/@team/ui", rig.Tarball("package/package.json", `{"name":"@team/ui","version":"0.9.0"}`)).Expect(409, "once published")
	h.Get("/maven/com/example/app/maven-metadata.xml").Expect(200, "<release>1.0</release>", "<latest>1.1-SNAPSHOT</latest>")
	h.Get("/maven/com/example/app/1.0/app-1.0.jar").Expect(200, "classes")
	h.Get("/maven/com/example/app/1.1-SNAPSHOT/app-1.1-SNAPSHOT.jar").Expect(200, "draft")
	const archive = "dba66df1183e62ebbee808d8a8992e8ac8bd2f254d996fa4987979f21204a900"
	if got := rig.SHA256([]byte(h.Get("/cnab/acme.shop/blobs/" + archive).Expect(200).Body)); got != archive {
		t.Errorf("the thick bundle has the digest %s", got)
	}
	h.Get("/search?q=").Expect(200, "Buttons", "An app", "A shop")
	expectRoutes(t, "package-", func(request string) hubtest.Response {
		fields := append(strings.Fields(request), "")
		return h.Do(fields[0], fields[1], []byte(fields[2]))
	})
}

func TestNoRouteOrJSONKeyDisappears(t *testing.T) {
	t.Parallel()
	h, writer := startReleased(t)
	e, app, asPeer := environment("tagged"), image("layer"), writer
	asPeer.Name = "replication@replica.example.org"
	values := strings.NewReplacer("OBJECT", strings.TrimPrefix(hubtest.ObjectPath(e.Object), "/blobs/Object/"), "LAYER", e.Layer.Key().String(),
		"ID", e.Metadata.ID.String(), "BLOB", hubtest.SHA256(app.Layer), "DIGEST", app.Digest(), "UPLOAD", writer.StartUpload("team/app"))
	send := func(request string) hubtest.Response {
		fields := append(strings.Fields(values.Replace(request)), "")
		if strings.HasPrefix(fields[1], "/peer/") {
			return asPeer.Do(fields[0], fields[1], []byte(fields[2]))
		}
		return writer.Do(fields[0], fields[1], []byte(fields[2]))
	}
	expectRoutes(t, "", send)
	h.WriteFile(strings.TrimPrefix(blobFile(h, []byte("untagged")), h.Data), "damaged")
	expectWords(t, "json", func(command string) []string {
		return jsonKeys("", []byte(h.Try("", append(strings.Fields(command), "--json")...).Stdout))
	})
}
