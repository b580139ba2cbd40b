package npm

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"karapace.org/karapace/hub/internal/storage"
)

// A template is an upstream's package document, ready to be served under any
// URL without being parsed again. Each version starts a line of its own, and
// each tarball link starts with urlMark, a byte that JSON cannot hold.
const (
	urlMark             = 0
	maxUpstreamDocument = 256 << 20
)

// index is what the hub needs to know of an upstream's document.
type index struct {
	Tags     map[string]version `json:"tags"`
	Tarballs map[version]dist   `json:"tarballs"`
}

// writeTemplate holds one version at a time, since documents reach tens of megabytes.
func writeTemplate(w io.Writer, document io.Reader, n name) (index, error) {
	found := index{Tarballs: map[version]dist{}}
	in, out := json.NewDecoder(document), bufio.NewWriter(w)
	fmt.Fprintf(out, `{"name":"%s"`, n)
	var stated name
	err := eachMember(in, func(key string) error {
		switch key {
		case "name":
			return in.Decode(&stated)
		case "versions":
			fmt.Fprint(out, `,"versions":{`)
			defer fmt.Fprint(out, "\n}")
			separator := ""
			return eachMember(in, func(key string) error {
				var manifest object
				if err := in.Decode(&manifest); err != nil || manifest == nil || !looseVersion.MatchString(key) {
					return err
				}
				found.Tarballs[version(key)] = member[dist](manifest, "dist")
				fmt.Fprintf(out, "%s\n%q:%s", separator, key, markLink(manifest, n.tarballPath(version(key))))
				separator = "\n,"
				return nil
			})
		}
		var value json.RawMessage
		if err := in.Decode(&value); err != nil {
			return err
		}
		fmt.Fprintf(out, ",%s:%s", storage.Encode(key), storage.Encode(value))
		if key == "dist-tags" {
			return json.Unmarshal(value, &found.Tags)
		}
		return nil
	})
	if err == nil && stated != n {
		err = fmt.Errorf("it names %.220q", stated)
	}
	fmt.Fprint(out, "}")
	return found, errors.Join(err, out.Flush())
}

// markLink encodes a manifest with dist.tarball at a path below urlMark.
func markLink(manifest object, path string) []byte {
	rest := member[object](manifest, "dist")
	delete(rest, "tarball")
	delete(manifest, "dist")
	link := fmt.Appendf(nil, `"tarball":"%c%s"`, urlMark, path)
	return withMember(manifest, append([]byte(`"dist":`), withMember(rest, link)...))
}

func withMember(o object, encoded []byte) []byte {
	if len(o) == 0 {
		return fmt.Appendf(nil, "{%s}", encoded)
	}
	return fmt.Appendf(bytes.TrimSuffix(storage.Encode(o), []byte("}")), ",%s}", encoded)
}

// eachMember reads an object. visit must read the member's value.
func eachMember(in *json.Decoder, visit func(key string) error) error {
	if token, err := in.Token(); err != nil {
		return err
	} else if token != json.Delim('{') {
		return errors.New("an object was expected")
	}
	for in.More() {
		token, err := in.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string)
		if err := visit(key); err != nil {
			return err
		}
	}
	_, err := in.Token()
	return err
}

func fillTemplate(w io.Writer, template io.Reader, url string) error {
	quoted := storage.Encode(url)
	in, out := bufio.NewReaderSize(template, 32<<10), bufio.NewWriterSize(w, 32<<10)
	for {
		part, err := in.ReadSlice(urlMark)
		if err == nil {
			_, _ = out.Write(part[:len(part)-1]) // An error comes again.
			part = quoted[1 : len(quoted)-1]
		}
		if _, err := out.Write(part); err != nil {
			return err
		}
		if errors.Is(err, io.EOF) {
			return out.Flush()
		} else if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
	}
}
