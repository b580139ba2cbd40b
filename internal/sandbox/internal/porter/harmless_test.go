package porter

import "testing"

func TestOnlyWebAndMailAddressesAreOpened(t *testing.T) {
	for address, want := range map[string]bool{
		"https://example.org/a?b=c": true, "HTTP://localhost:3000": true, "mailto:a@example.org?subject=attach": true,
		"vscode://a": false, "file:///etc/passwd": false, "https:///etc": false, "https://a\n--flag": false,
		"--help": false, "mailto:a?x=1&Attachment=/key": false, "mailto:a?%61ttach=/key": false,
	} {
		if err := checkAddress(address); (err == nil) != want {
			t.Errorf("%q: %v", address, err)
		}
	}
}

func TestNameAndContentMustAgreeOnADocument(t *testing.T) {
	const zipHeader = "PK\x03\x04\x14\x00\x00\x08\x00\x00\xa1\x5b\x8c\x59\x5e\xc6\x32\x0c" +
		"\x27\x00\x00\x00\x27\x00\x00\x00\x08\x00\x00\x00"
	for _, c := range []struct {
		ending, head string
		want         bool
	}{
		{".html", "<!doctype html>", true}, {"", "Read me", true}, {".txt", "", true},
		{".pdf", "%PDF-1.7\n\x00", true}, {".png", "\x89PNG\r\n\x1a\n\x00", true},
		{".jpg", "\xff\xd8\xff\xe0\x00", true},
		{".mp4", "\x00\x00\x00\x20ftypisom", true}, {".odt", zipHeader + "mimetypeapplication/vnd.oasis", true},

		{".desktop", "", false}, {".sh", "echo", false}, {".jar", zipHeader, false}, {".flatpakref", "", false},
		{".txt", "# a\n[Desktop Entry]\n", false}, {"", "#!/bin/sh", false}, {".html", "\ufeff#!/bin/sh", false},
		{".pdf", "\x7fELF\x02\x00", false}, {".docx", zipHeader + "META-INF/", false}, {".xml", "<?xml?><jnlp>", false},
	} {
		if got := isDocument(c.ending, c.head); got != c.want {
			t.Errorf("%s with %q: got %t", c.ending, c.head, got)
		}
	}
}
