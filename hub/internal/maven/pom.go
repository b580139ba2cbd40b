package maven

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"io"
	"strings"

	"golang.org/x/net/html/charset"

	"karapace.org/karapace/hub/internal/search"
	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
)

// maxXML is the limit on a POM and on maven-metadata.xml.
const maxXML = 4 << 20

// parseXML takes what Maven takes: any declared encoding, and HTML's entities.
func parseXML[T any](data []byte) (value T, err error) {
	convert := charset.NewReaderLabel
	if text, err := textfile.Decode(data); err == nil {
		data, convert = text, func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	}
	decoder := xml.NewDecoder(bytes.NewReader(data))
	decoder.CharsetReader, decoder.Entity = convert, xml.HTMLEntity
	if err = decoder.Decode(&value); errors.Is(err, io.EOF) {
		return value, errors.New("it holds no XML element")
	}
	for err == nil {
		var next xml.Token
		next, err = decoder.Token()
		text, _ := next.(xml.CharData)
		if _, element := next.(xml.StartElement); element || len(bytes.TrimSpace(text)) > 0 {
			err = errors.New("it goes on after its root element")
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return value, err
}

type coordinates struct {
	Group    string `xml:"groupId"`
	Artifact string `xml:"artifactId"`
	Version  string `xml:"version"`
}

type pom struct {
	XMLName xml.Name `xml:"project"`
	coordinates
	Parent      coordinates `xml:"parent"`
	Name        string      `xml:"name"`
	Description string      `xml:"description"`
}

// checkPOM returns the description in a POM that belongs at a path.
func checkPOM(data []byte, at location) (string, error) {
	p, err := parseXML[pom](data)
	if err != nil {
		return "", store.Errorf(store.ErrInvalid, "%s is not a valid POM; correct it: %.200v", at.file, err)
	}
	for _, field := range []struct{ name, stated, want string }{
		{"groupId", cmp.Or(p.Group, p.Parent.Group), at.group},
		{"artifactId", p.Artifact, at.artifact},
		{"version", cmp.Or(p.Version, p.Parent.Version), at.version},
	} {
		// Only Maven can work out a property such as ${revision}.
		if stated := strings.TrimSpace(field.stated); stated != field.want && !strings.Contains(stated, "${") {
			return "", store.Errorf(store.ErrInvalid, "the POM's %s is %.100q, but its path says %q; make them agree", field.name, stated, field.want)
		}
	}
	return search.Clip(cmp.Or(p.Description, p.Name)), nil
}
