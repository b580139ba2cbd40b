package layertar

import (
	"encoding/binary"
	"fmt"
	"path"
	"strings"
)

// Python trusts a file of bytecode for as long as its source has the size and the time that
// it records. Bytecode that was made in an environment records the time 0. If the tree is
// exported, edited and imported, the edited source gets that time again.

// bytecodeWatch finds bytecode that is out of date in a tree, and would pass for current once the times are zero.
type bytecodeWatch struct {
	// sourceSizes has the sources whose time is not zero yet.
	sourceSizes map[string]uint32
	// timeless is the bytecode that records the time 0.
	timeless []bytecodeFile
}

type bytecodeFile struct {
	path, source string
	sourceSize   uint32
}

// see is given each regular file, with its first bytes.
func (b *bytecodeWatch) see(e entry, start []byte) {
	// Four bytes each: the version, flags (none for a check by time), the time and the size.
	const headerSize = 16

	switch {
	case strings.HasSuffix(e.path, ".py") && e.modified.Unix() > 0:
		if b.sourceSizes == nil {
			b.sourceSizes = map[string]uint32{}
		}
		b.sourceSizes[e.path] = uint32(e.size)

	case isBytecode(e.path) && len(start) >= headerSize && binary.LittleEndian.Uint64(start[4:]) == 0:
		module, _, _ := strings.Cut(path.Base(e.path), ".")
		b.timeless = append(b.timeless, bytecodeFile{
			path:       e.path,
			source:     path.Join(path.Dir(e.path), "..", module+".py"),
			sourceSize: binary.LittleEndian.Uint32(start[12:]),
		})
	}
}

// warning names the first such file, or is "".
func (b *bytecodeWatch) warning() string {
	for _, file := range b.timeless {
		if size, found := b.sourceSizes[file.source]; found && size == file.sourceSize {
			return fmt.Sprintf("Python will run %q and miss any edit to %q, since an import sets all times to 0; "+
				"delete the __pycache__ folders and import again, or use --keep-times", file.path, file.source)
		}
	}
	return ""
}
