package layertar

import (
	"archive/tar"
	"errors"
	"strings"
)

const blockSize = 512

func padded(size int64) int64 { return (size + blockSize - 1) &^ (blockSize - 1) }

func archiveError(offset int64, err error) error {
	switch {
	case offset == 0 && (errors.Is(err, tar.ErrHeader) || endedEarly(err)):
		return refused(
			"this is not a tar archive, or it is cut short; give a directory or a tar (plain, gzip, bzip2, xz or zstd)")
	case endedEarly(err):
		return refused("the archive is cut short near byte %d; copy or make it again", offset)
	case errors.Is(err, tar.ErrHeader) || errors.Is(err, tar.ErrFieldTooLong) ||
		strings.HasPrefix(err.Error(), "archive/tar:"):
		return refused("the archive is damaged near byte %d (%v); copy or make it again", offset, err)
	}
	return err
}

func isSparse(h *tar.Header) bool {
	return h.Typeflag == tar.TypeGNUSparse || h.PAXRecords["GNU.sparse.major"] != "" ||
		h.PAXRecords["GNU.sparse.map"] != ""
}

func isRegular(h *tar.Header) bool {
	return h.Typeflag == tar.TypeReg || h.Typeflag == tar.TypeGNUSparse || h.Typeflag == tar.TypeCont
}

func hasContent(h *tar.Header) bool {
	switch h.Typeflag {
	case tar.TypeLink, tar.TypeSymlink, tar.TypeChar, tar.TypeBlock, tar.TypeDir, tar.TypeFifo:
		return false
	}
	return true
}

// isLabel reports an entry that describes the archive and not a file, such as git's commit id.
func isLabel(h *tar.Header) bool { return h.Typeflag == tar.TypeXGlobalHeader || h.Typeflag == 'V' }

func refusedKind(h *tar.Header) error {
	return refused("%q has the tar type %q, which is not supported; make a plain, single-volume archive",
		h.Name, h.Typeflag)
}

func refusedLink(h *tar.Header) error {
	return refused("%q is a hard link to %q, which is not a file earlier in the archive", h.Name, h.Linkname)
}
