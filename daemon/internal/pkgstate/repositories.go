package pkgstate

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
)

// AbsentRepository is a repository in a folder that is not part of the tree, such as one in the user's home.
// An update shares no folder of the host, since a tree's own files would then choose what it may read.
type AbsentRepository struct {
	Folder string
	// File is the setting that names it.
	File string
}

// sourceFormat is one way to list repositories.
type sourceFormat struct {
	files []string
	// entry matches one repository, and address each place in that where it is.
	entry, address *regexp.Regexp
}

// section is one of an INI file.
var section = regexp.MustCompile(`(?m)^\[.*\n(?:(?:[^\[\n].*)?\n)*`)

var sourceFormats = []sourceFormat{
	{
		[]string{"/etc/apt/sources.list", "/etc/apt/sources.list.d/*.list"},
		regexp.MustCompile(`.*\n`), regexp.MustCompile(`^\s*deb(?:-src)?\s+(?:\[.*?\]\s*)?(\S+)`),
	},
	{
		[]string{"/etc/apt/sources.list.d/*.sources"},
		regexp.MustCompile(`(?:[^\r\n].*\n)+`), regexp.MustCompile(`(?mi)^URIs:(.*)`),
	},
	{
		[]string{"/etc/yum.repos.d/*.repo", "/etc/zypp/repos.d/*.repo"}, section,
		regexp.MustCompile(`(?m)^baseurl\s*=(.*)`),
	},
	{[]string{"/etc/pacman.conf"}, section, regexp.MustCompile(`(?m)^\s*(?:Server|Include)\s*=(.*)`)},
}

// WithoutAbsentRepositories returns a tree whose manager will not fail for want of them.
func WithoutAbsentRepositories(tree *filetree.Tree) (*filetree.Tree, []AbsentRepository, error) {
	usable, reader := tree.Clone(), filetree.Reader{Limit: maxRecordSize}

	var absent []AbsentRepository
	for _, format := range sourceFormats {
		for _, pattern := range format.files {
			for _, name := range tree.Glob(pattern) {
				known := len(absent)
				rest := format.entry.ReplaceAllStringFunc(reader.Text(tree, name)+"\n", func(entry string) string {
					folder := format.absentFolder(tree, entry)
					if folder == "" {
						return entry
					}
					absent = append(absent, AbsentRepository{Folder: folder, File: name})
					return ""
				})
				if len(absent) > known {
					usable.Put(name, tree.Follow(name).WithBytes([]byte(rest)))
				}
			}
		}
	}
	return usable, slices.Compact(absent), reader.Err
}

var localAddress = regexp.MustCompile(`^"?(?:file|copy|dir):(?://(?:localhost)?)?(/[^"]*)`)

// absentFolder returns "" if any of a repository's addresses may work.
func (f sourceFormat) absentFolder(tree *filetree.Tree, entry string) (folder string) {
	for _, line := range f.address.FindAllStringSubmatch(entry, -1) {
		for _, address := range strings.Fields(line[1]) {
			match := localAddress.FindStringSubmatch(address)
			if match == nil {
				return ""
			}

			folder = match[1]
			if unescaped, err := url.PathUnescape(folder); err == nil {
				folder = unescaped
			}
			if fixed, _, hasVariable := strings.Cut(folder, "$"); hasVariable {
				folder = fixed[:strings.LastIndexByte(fixed, '/')+1]
			}
			if tree.Follow(folder).Len() > 0 {
				return ""
			}
		}
	}
	return folder
}
