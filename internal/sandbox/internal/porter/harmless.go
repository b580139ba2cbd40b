package porter

import (
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"
)

// A desktop runs some things that it is asked to open: programs, desktop entries, Java
// archives, installers, and addresses such as vscode://. That list has no end, so this is the opposite one.

// The patterns are compiled when they are used, since every start of this program would pay for them otherwise.
const (
	anyAddress = `^[A-Za-z][A-Za-z0-9+.-]*:`
	webAddress = `(?i)^https?://[^/]`
)

func matches(pattern, text string) bool { return regexp.MustCompile(pattern).MatchString(text) }

const otherWay = "with the part `host`, `host-exec xdg-open` opens anything"

func checkAddress(address string) error {
	lower := strings.ToLower(address)
	switch {
	case strings.ContainsFunc(address, unicode.IsControl):
		return errors.New("the address has a control character in it")
	case matches(webAddress, address):
		return nil
	case !strings.HasPrefix(lower, "mailto:"):
		return fmt.Errorf("only http, https and mailto addresses are opened on the host, and not %.80q; %s",
			address, otherWay)
	}

	// Some mail programs attach any file of the host that an address names.
	_, query, _ := strings.Cut(lower, "?")
	for field := range strings.SplitSeq(query, "&") {
		name, _, _ := strings.Cut(field, "=")
		if name, err := url.QueryUnescape(name); err != nil || strings.Contains(strings.ToLower(name), "attach") {
			return errors.New("a mail address with an attachment is not opened on the host; " + otherWay)
		}
	}

	return nil
}

// textEndings are those of files that a browser or an editor shows.
var textEndings = strings.Fields(`.adoc .c .cc .cfg .conf .cpp .css .csv .diff .dot .eml .go .h .hpp .htm .html .ics
	.ini .ipynb .java .json .log .markdown .md .patch .rs .rst .rtf .sql .svg .tex .text .toml .tsv .txt .xhtml .xml
	.yaml .yml`)

// binaryForms has a pattern for the start of each other kind, since some desktops go by the content and not the name.
var binaryForms = map[string]string{
	".pdf":                       `^%PDF-`,
	".ps .eps":                   `^%!PS`,
	".png":                       `^.PNG\r\n`,
	".jpg .jpeg":                 `^\x{fffd}{3}`,
	".gif":                       `^GIF8`,
	".bmp":                       `^BM`,
	".tif .tiff":                 `^(II\*\x00|MM\x00\*)`,
	".ogg .opus":                 `^OggS`,
	".flac":                      `^fLaC`,
	".mp3":                       `^(ID3|\x{fffd}{2})`,
	".mkv .webm":                 `^\x1aE`,
	".gz .tgz":                   `^\x1f\x{fffd}`,
	".webp .wav .avi":            `^RIFF`,
	".mp4 .m4a .mov .avif .heic": `^.{1,4}ftyp`,
	".odt .ods .odp .odg .epub":  `^PK\x03\x04.{1,26}mimetypeapplication/(vnd\.oasis|epub)`,
	".docx .xlsx .pptx":          `^PK\x03\x04.{1,26}(\[Content_Types\]|_rels/|docProps/|word/|xl/|ppt/)`,
}

// launcherText is how the kinds of text begin that a desktop would run, whatever their name.
const launcherText = `(?i)\A(#!|MZ|PK\x03|@echo)|\[(KDE )?Desktop Entry\]|\[(Flatpak Re|InternetShortcut)|<jnlp|\x00`

// headSize is more than desktops read to tell a file's kind.
const headSize = 4096

// checkFile allows a folder, or a file whose name and content agree that it is a document.
func checkFile(path string) error {
	info, err := os.Lstat(path)
	if err != nil || info.IsDir() {
		return err
	}

	refusal := fmt.Errorf("%s is not opened on the host, which might run it: only documents, pictures, "+
		"recordings and folders are, and nothing executable; %s", path, otherWay)
	if !info.Mode().IsRegular() || info.Mode()&0o111 != 0 {
		return refusal
	}

	file, err := os.OpenFile(path, os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer file.Close()

	head, err := io.ReadAll(io.LimitReader(file, headSize))
	if err == nil && !isDocument(strings.ToLower(filepath.Ext(path)), string(head)) {
		return refusal
	}

	return err
}

func isDocument(ending string, head string) bool {
	isPlainText := !matches(launcherText, strings.TrimPrefix(head, "\ufeff"))
	for endings, form := range binaryForms {
		if slices.Contains(strings.Fields(endings), ending) {
			// A byte that is not UTF-8 matches U+FFFD.
			return isPlainText || matches("(?s)"+form, head)
		}
	}

	return isPlainText && (ending == "" || slices.Contains(textEndings, ending))
}
