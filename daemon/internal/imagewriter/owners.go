package imagewriter

import (
	"archive/tar"
	"bufio"
	"crypto/sha256"
	"errors"
	"io"

	"karapace.org/karapace/store/layertar"
	"karapace.org/karapace/store/panics"
)

const ownerRecord = "SCHILY.xattr." + layertar.OwnerAttributeName

// WithOwners writes the tar that layer writes, with each owner in its entry's header instead of an attribute.
func WithOwners(w io.Writer, layer func(io.Writer) error) error {
	reader, writer := io.Pipe()
	var producing panics.Group
	producing.Go(func() error { return writer.CloseWithError(panics.Catch(func() error { return layer(writer) })) })

	buffered := bufio.NewWriterSize(w, 256<<10)
	err := copyEntries(tar.NewWriter(buffered), tar.NewReader(bufio.NewReaderSize(reader, 256<<10)))
	if err == nil {
		_, err = io.Copy(io.Discard, reader) // A layer is found to be damaged only at its very end.
	}
	_ = reader.CloseWithError(err)

	if err := errors.Join(err, producing.Wait()); err != nil {
		return err
	}
	return buffered.Flush()
}

func copyEntries(w *tar.Writer, r *tar.Reader) error {
	// An engine gives a file the owner of each hard link to it, and a layer's links have none.
	owners := map[[16]byte][2]uint32{}
	key := func(name string) [16]byte {
		sum := sha256.Sum256([]byte(name))
		return [16]byte(sum[:16])
	}

	for buffer := make([]byte, 128<<10); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			return w.Close()
		}
		if err != nil {
			return err
		}

		var owner [2]uint32
		if value, found := h.PAXRecords[ownerRecord]; found {
			owner[0], owner[1], _ = layertar.ParseOwnerAttribute([]byte(value)) // What is no owner is root.
			delete(h.PAXRecords, ownerRecord)
			h.Xattrs = nil //nolint:staticcheck // The reader fills it, and the writer would bring the attribute back.
			if h.Typeflag == tar.TypeReg {
				owners[key(h.Name)] = owner
			}
		} else if h.Typeflag == tar.TypeLink {
			owner = owners[key(h.Linkname)]
		}
		h.Uid, h.Gid = int(owner[0]), int(owner[1])

		// As in the layer. GNU headers hold any name as it is.
		if h.Format = tar.FormatGNU; len(h.PAXRecords) > 0 {
			h.Format = tar.FormatPAX
		}
		if err := w.WriteHeader(h); err != nil {
			return err
		}
		if _, err := io.CopyBuffer(w, r, buffer); err != nil {
			return err
		}
	}
}
