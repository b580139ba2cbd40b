package npm

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"strings"
	"testing"

	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func split(document string) (rest, tarball []byte, err error) {
	rest, err = splitAttachment(bufio.NewReaderSize(strings.NewReader(document), 16), func(r io.Reader) (err error) {
		tarball, err = io.ReadAll(r)
		return err
	})
	return rest, tarball, err
}

func FuzzAttachment(f *testing.F) {
	f.Add(rig.Noise(1, 3000), `"_attachments":{"a.tgz":{"data":"\`)
	f.Add([]byte{}, `{"a"::}]]:"`)
	f.Add([]byte{0xff}, `{:"a":`)
	f.Fuzz(func(t *testing.T, tarball []byte, text string) {
		if rest, _, err := split(text); err == nil && len(rest) > len(text) || err != nil && !errors.Is(err, store.ErrInvalid) {
			t.Fatalf("got %q, %v", rest, err)
		}
		quoted := string(storage.Encode(text))
		before := `{"x":{"a.tgz":{"data":` + quoted + `}}, "_attachments" : {"a.sigstore":{"data":` + quoted + `},"a.tgz":{"k":["data"],"data" : "`
		after := `",` + "\n" + `"length":1}}}`
		escaped := strings.NewReplacer("/", `\/`, "+", `\u002B`, "A", `\r\nA`).Replace(base64.StdEncoding.EncodeToString(tarball))
		if rest, got, err := split(before + escaped + after); err != nil || string(rest) != before+after || !bytes.Equal(got, tarball) {
			t.Fatalf("got %q and %d bytes, %v", rest, len(got), err)
		}
	})
}

func FuzzTemplate(f *testing.F) {
	f.Add(`{"versions":{"1.0.0":{"a":"\u0000", "dist":{"tarball":"x",` + "\n" + `"b":1}},"../2":{},"3":{}},"name":"p","dist-tags":{"latest":"1.0.0"}}`)
	f.Add("<html>")
	f.Fuzz(func(t *testing.T, document string) {
		var template, served bytes.Buffer
		found, err := writeTemplate(&template, strings.NewReader(document), "p")
		if err != nil {
			return
		}
		rig.Check(t, fillTemplate(&served, &template, `http://"host`))
		var got struct{ Versions map[version]object }
		if !json.Valid(served.Bytes()) {
			t.Fatalf("%q is not JSON", served.Bytes())
		}
		_ = json.Unmarshal(served.Bytes(), &got)
		for v := range found.Tarballs {
			link := member[string](member[object](got.Versions[v], "dist"), "tarball")
			if link != `http://"host/p/-/p-`+string(v)+".tgz" && strings.Count(strings.ToLower(served.String()), `"versions"`) == 1 {
				t.Fatalf("%s links to %q", v, link)
			}
		}
	})
}

func FuzzPath(f *testing.F) {
	f.Add("@s/p/-/p-1.0.0.tgz")
	f.Add("@s/../x")
	f.Fuzz(func(t *testing.T, path string) {
		n, rest, err := splitPath(path)
		if err != nil || len(rest) < 2 {
			return
		}
		if v, ok := n.versionIn(rest[1:]); ok {
			link := n.tarballPath(v)
			again, _, err := splitPath(link[1:])
			if again != n || err != nil || strings.Contains(link, "/../") || strings.ContainsAny(link, `"\?#% `) {
				t.Fatalf("%q gives the link %q", path, link)
			}
		}
	})
}

func FuzzTarball(f *testing.F) {
	f.Add(tarballOf("p", "1.0.0"))
	f.Fuzz(func(t *testing.T, tarball []byte) {
		if manifest, err := manifestIn(bytes.NewReader(tarball)); (manifest == nil) != errors.Is(err, store.ErrInvalid) {
			t.Fatalf("got %v, %v", manifest, err)
		}
	})
}
