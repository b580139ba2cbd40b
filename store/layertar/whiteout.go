package layertar

import (
	"archive/tar"
	"strings"
)

// The marks of a replaced directory. The kernel writes and reads only the first.
const (
	kernelOpaque = "user.overlay.opaque"
	fuseOpaque   = "user.fuseoverlayfs.opaque"
	fuseMarker   = ".wh..opq"
)

type deletionKind int

const (
	noDeletion deletionKind = iota
	deletesName
	deletesContents // everything that lower layers have in this directory
)

// deletion reads every form of whiteout: the OCI names, fuse-overlayfs's, and
// the kernel's 0:0 character device.
func deletion(name string, zeroDevice bool) (kind deletionKind, victim string, err error) {
	victim, prefixed := strings.CutPrefix(name, whiteoutPrefix)
	switch {
	case name == opaqueMarker || name == fuseMarker:
		return deletesContents, "", nil
	case prefixed && (victim == "" || victim == "." || victim == ".."):
		return noDeletion, "", refused("the whiteout %q names no file", name)
	case prefixed || zeroDevice:
		return deletesName, victim, nil
	}
	return noDeletion, "", nil
}

func isZeroDevice(h *tar.Header) bool {
	return h.Typeflag == tar.TypeChar && h.Devmajor == 0 && h.Devminor == 0
}
