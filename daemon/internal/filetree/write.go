package filetree

import (
	"archive/tar"
	"bufio"
	"context"
	"io"
	"time"
)

// WriteLayer writes the layer that turns base into t. It holds every node that
// the two do not share, so it is small only if they descend from one tree.
func (t *Tree) WriteLayer(ctx context.Context, w io.Writer, base *Tree) error {
	return t.writeLayer(ctx, w, base, nil)
}

// writeLayer leaves out the content that direct, which may be nil, takes.
func (t *Tree) writeLayer(ctx context.Context, w io.Writer, base *Tree, direct *folderFiles) error {
	buffered := bufio.NewWriterSize(w, 256<<10)
	layer := layerWriter{
		ctx: ctx, archive: tar.NewWriter(buffered), firstName: map[inode]string{}, buffer: make([]byte, 128<<10),
		direct: direct,
	}

	if err := layer.directory("", base.root, t.root); err != nil {
		return err
	}
	if err := layer.archive.Close(); err != nil {
		return err
	}
	return buffered.Flush()
}

// Differs reports whether WriteLayer would write any entry.
func (t *Tree) Differs(base *Tree) bool { return differs(base.root, t.root) }

// differs sees through directories that were copied but ended as they began.
func differs(before, after *Node) bool {
	if before == after {
		return false
	}
	if !before.IsDir() || !after.IsDir() || !SameAccess(before, after) || before.Len() != after.Len() {
		return true
	}

	for name, child := range after.children {
		if differs(before.children[name], child) {
			return true
		}
	}
	return false
}

// inode tells the names of one file from files that merely began with the same content.
type inode struct {
	content *io.SectionReader
	mode    int64
}

type layerWriter struct {
	ctx       context.Context
	archive   *tar.Writer
	firstName map[inode]string
	buffer    []byte
	direct    *folderFiles
}

func (w *layerWriter) directory(prefix string, before, after *Node) error {
	for _, name := range Names(before, after) {
		old, node := before.Child(name), after.Child(name)

		err := w.ctx.Err()
		switch {
		case err != nil || !differs(old, node):
		case node == nil:
			err = w.archive.WriteHeader(headerOf(prefix+whiteoutPrefix+name, &Node{}))
		case node.IsDir():
			if err = w.archive.WriteHeader(headerOf(prefix+name, node)); err == nil {
				err = w.directory(prefix+name+"/", old, node)
			}
		default:
			err = w.file(prefix+name, node)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *layerWriter) file(name string, node *Node) error {
	header := headerOf(name, node)
	if node.Kind != Regular {
		return w.archive.WriteHeader(header)
	}

	file := inode{node.Content, node.Mode}
	if first, written := w.firstName[file]; written {
		header.Typeflag, header.Linkname, header.PAXRecords = tar.TypeLink, first, nil
		return w.archive.WriteHeader(header)
	}
	w.firstName[file] = name

	if w.direct.take(name, node.Content) {
		return w.archive.WriteHeader(header)
	}
	header.Size = node.Content.Size()
	if err := w.archive.WriteHeader(header); err != nil {
		return err
	}
	_, err := io.CopyBuffer(w.archive, node.open(), w.buffer)
	return err
}

// headerOf follows the store's own writer: GNU headers, and PAX only where those cannot say it all.
func headerOf(name string, node *Node) *tar.Header {
	header := &tar.Header{Name: name, Typeflag: tar.TypeReg, Mode: node.Mode, ModTime: node.ModTime, Format: tar.FormatGNU}
	if node.ModTime.Unix() <= 0 {
		header.ModTime = time.Unix(0, 0)
	}

	switch node.Kind {
	case Directory:
		header.Typeflag, header.Name = tar.TypeDir, name+"/"
	case Symlink:
		header.Typeflag, header.Linkname = tar.TypeSymlink, node.Target
	case Pipe:
		header.Typeflag = tar.TypeFifo
	}

	if len(node.Attributes) > 0 || header.ModTime.Nanosecond() != 0 {
		header.Format, header.PAXRecords = tar.FormatPAX, map[string]string{}
		for attribute, value := range node.Attributes {
			header.PAXRecords[attributePrefix+attribute] = value
		}
	}
	return header
}
