package pkgstate

import (
	"archive/tar"
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/merge"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/store/layertar"
)

// localFields are those of dpkg's status that no package's own control file has.
var localFields = []string{"Status", "Conffiles", "Config-Version", "Triggers-Pending", "Triggers-Awaited"}

// repack writes a package that is installed in the user's tree as a file in the format of deb(5).
// A repository of Debian's drops a version once it has a newer one, so a held version is often nowhere else.
func (s *State) repack(p packages.Package, name string) error {
	stem := "/var/lib/dpkg/info/" + p.Name
	if qualified := stem + ":" + p.Arch; s.after.Get(qualified+".list") != nil {
		stem = qualified
	}
	files := s.packageFiles(p, stem)

	file, err := os.Create(name)
	if err != nil {
		return err
	}
	defer file.Close()

	_, err = fmt.Fprintf(file, "!<arch>\n%s2.0\n", memberHeader("debian-binary", 4))
	return errors.Join(err,
		writeMember(file, "control.tar", s.controlFiles(p, stem, files)), writeMember(file, "data.tar", files),
		s.reader.Err, file.Close())
}

type packedFile struct {
	name string
	node *filetree.Node
}

// packageFiles returns the files in dpkg's list that are still there, each from where it has been diverted to.
func (s *State) packageFiles(p packages.Package, stem string) (files []packedFile) {
	listed := strings.Split(s.reader.Text(s.after, stem+".list"), "\n")
	folders, diverted := map[string]bool{}, map[string]string{}
	for _, name := range listed {
		folders[path.Dir(name)] = true
	}
	records, _ := splitDiversions(s.reader.Text(s.after, diversionsFile))
	for _, record := range records {
		if d := diversionOf(record); d.by != p.Name {
			diverted[d.from] = d.to
		}
	}

	for _, name := range listed {
		node := s.after.Get(s.after.Locate(cmp.Or(diverted[name], name)))
		if folders[name] {
			node = s.after.Follow(name) // Such as /bin, which may be a link by now.
		}
		if node != nil && path.IsAbs(name) && name != "/." {
			files = append(files, packedFile{name, node})
		}
	}
	return files
}

func (s *State) controlFiles(p packages.Package, stem string, data []packedFile) []packedFile {
	plain := &filetree.Node{Mode: 0o644}

	var control, conffiles []byte
	for _, f := range merge.Fields(s.dpkgStanzas(s.after)[p.Name+":"+p.Arch]) {
		if !slices.Contains(localFields, f.Key) {
			control = append(control, f.Text...)
		}
	}
	// dpkg refuses a package that lists settings which it does not have.
	for name := range strings.SplitSeq(s.reader.Text(s.after, stem+".conffiles"), "\n") {
		if slices.ContainsFunc(data, func(f packedFile) bool { return f.name == name }) {
			conffiles = append(conffiles, name+"\n"...)
		}
	}

	files := []packedFile{{"/control", plain.WithBytes(control)}, {"/conffiles", plain.WithBytes(conffiles)}}
	for _, name := range s.after.Glob(stem + ".*") {
		// A further dot is part of another package's name, as in python3.11.list.
		if kind := name[len(stem)+1:]; kind != "list" && kind != "conffiles" && !strings.Contains(kind, ".") {
			files = append(files, packedFile{"/" + kind, s.after.Get(name)})
		}
	}
	return files
}

func memberHeader(name string, size int64) string {
	return fmt.Sprintf("%-16s%-12d%-6d%-6d%-8s%-10d`\n", name, 0, 0, 0, "100644", size)
}

// writeMember appends a tar to the archive. Its size is even, so it needs no padding.
func writeMember(file *os.File, name string, files []packedFile) error {
	start, _ := file.Seek(0, io.SeekCurrent) // This cannot fail.
	buffered := bufio.NewWriter(file)
	headerSize, _ := buffered.WriteString(memberHeader(name, 0)) // Flush returns the error.

	archive := tar.NewWriter(buffered)
	for _, f := range files {
		if err := writeFile(archive, f); err != nil {
			return err
		}
	}
	if err := errors.Join(archive.Close(), buffered.Flush()); err != nil {
		return err
	}

	end, _ := file.Seek(0, io.SeekCurrent)
	_, err := file.WriteAt([]byte(memberHeader(name, end-start-int64(headerSize))), start)
	return err
}

// writeFile uses GNU's headers, since dpkg reads no PAX.
func writeFile(archive *tar.Writer, f packedFile) error {
	uid, gid, _ := layertar.ParseOwnerAttribute([]byte(f.node.Attributes[layertar.OwnerAttributeName]))
	header := &tar.Header{
		Name: "." + f.name, Mode: f.node.Mode, Uid: int(uid), Gid: int(gid),
		ModTime: time.Unix(max(f.node.ModTime.Unix(), 0), 0), Format: tar.FormatGNU,
	}

	switch f.node.Kind {
	case filetree.Directory:
		header.Typeflag, header.Name = tar.TypeDir, header.Name+"/"
	case filetree.Symlink:
		header.Typeflag, header.Linkname = tar.TypeSymlink, f.node.Target
	case filetree.Pipe:
		header.Typeflag = tar.TypeFifo
	case filetree.Regular:
		header.Typeflag, header.Size = tar.TypeReg, f.node.Content.Size()
	}

	if err := archive.WriteHeader(header); err != nil || header.Size == 0 {
		return err
	}
	_, err := io.Copy(archive, io.NewSectionReader(f.node.Content, 0, header.Size))
	return err
}
