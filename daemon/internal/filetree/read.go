package filetree

import (
	"archive/tar"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"
)

// How layers spell deletions and attributes.
const (
	whiteoutPrefix  = ".wh."
	opaqueMarker    = ".wh..wh..opq"
	attributePrefix = "SCHILY.xattr."
)

// The limits on one layer, which are those of the store's own tar code.
const (
	maxEntries    = 2_000_000
	maxPathLength = 4096
)

// blockSize is what a tar pads each file's content to.
const blockSize = 512

// entry is one header of a layer. A hard link has no node of its own.
type entry struct {
	path, linkTo string
	node         *Node
}

// With returns the tree that a layer makes on top of t. The layer must be in
// the form that the store keeps, and must stay open while the tree is in use.
func (t *Tree) With(ctx context.Context, layer *io.SectionReader) (*Tree, error) {
	return t.with(ctx, layer, nil)
}

func (t *Tree) with(ctx context.Context, layer *io.SectionReader, folder *os.File) (*Tree, error) {
	entries, err := readEntries(ctx, layer, folder)
	if err != nil {
		return nil, fmt.Errorf("read a layer: %w", err)
	}

	// A deletion hides only what lower layers have, wherever it stands in the tar.
	next := t.Clone()
	for _, e := range entries {
		dir, base := path.Split(e.path)
		if base == opaqueMarker && next.Get(dir).IsDir() {
			clear(next.writable(dir).children)
		} else if victim, found := strings.CutPrefix(base, whiteoutPrefix); found {
			next.Remove(dir + victim)
		}
	}

	for _, e := range entries {
		switch {
		case strings.HasPrefix(path.Base(e.path), whiteoutPrefix):
		case e.node.IsDir():
			next.PutDir(e.path, e.node)
		case e.node != nil:
			next.Put(e.path, e.node)
		default:
			first := next.Get(e.linkTo)
			if first == nil || first.IsDir() {
				return nil, fmt.Errorf("read a layer: %q is a hard link to %q, which is no file", e.path, e.linkTo)
			}
			next.Put(e.path, first)
		}
	}
	return next, nil
}

func readEntries(ctx context.Context, layer *io.SectionReader, folder *os.File) ([]entry, error) {
	stream := io.NewSectionReader(layer, 0, layer.Size())
	archive := tar.NewReader(stream)

	var entries []entry
	for ctx.Err() == nil {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return entries, nil
		}
		if err != nil {
			return nil, err
		}
		if len(entries) >= maxEntries || len(header.Name) > maxPathLength {
			return nil, fmt.Errorf("it is over the limit of %d entries, or of %d bytes in a path", maxEntries, maxPathLength)
		}

		offset, _ := stream.Seek(0, io.SeekCurrent) // This cannot fail.
		e := entry{path: path.Clean("/" + header.Name), node: nodeOf(header)}

		switch header.Typeflag {
		case tar.TypeReg:
			if header.Size > layer.Size()-offset {
				return nil, fmt.Errorf("%q is cut short or sparse", header.Name)
			}
			e.node.Content = cmp.Or(outlined(header, folder), io.NewSectionReader(layer, offset, header.Size))
			if header.Size > 0 && len(header.PAXRecords) == 0 {
				// A tar.Reader passes over content with two more reads, for which a compact store opens the file.
				_, _ = stream.Seek((header.Size+blockSize-1)/blockSize*blockSize, io.SeekCurrent)
				archive = tar.NewReader(stream)
			}
		case tar.TypeDir:
			e.node.Kind = Directory
		case tar.TypeSymlink:
			e.node.Kind, e.node.Target = Symlink, header.Linkname
		case tar.TypeFifo:
			e.node.Kind = Pipe
		case tar.TypeLink:
			e.node, e.linkTo = nil, path.Clean("/"+header.Linkname)
		case tar.TypeChar, tar.TypeBlock, tar.TypeXGlobalHeader:
			continue // No tree is unpacked with these.
		default:
			return nil, fmt.Errorf("%q has the tar type %q, which is not supported", header.Name, header.Typeflag)
		}

		if e.path != "/" {
			entries = append(entries, e)
		}
	}
	return nil, ctx.Err()
}

func nodeOf(header *tar.Header) *Node {
	node := &Node{Mode: header.Mode & 0o7777, ModTime: header.ModTime}

	for key, value := range header.PAXRecords {
		if name, found := strings.CutPrefix(key, attributePrefix); found {
			if node.Attributes == nil {
				node.Attributes = map[string]string{}
			}
			node.Attributes[name] = value
		}
	}
	return node
}
