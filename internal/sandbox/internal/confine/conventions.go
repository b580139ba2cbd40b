package confine

import "golang.org/x/sys/unix"

// Architectures are those whose system calls this package knows.
var Architectures = []string{"amd64", "386", "arm64", "arm", "riscv64", "loong64"}

// chownForm is how a call of the chown family names its file.
type chownForm int

const (
	byPath chownForm = iota
	byLink
	byDescriptor
	byFolderAndPath
)

type chownCall struct {
	number uint32
	form   chownForm
}

// ownerArgument is the position of the user's id. The group's follows.
func (c chownCall) ownerArgument() uint32 {
	if c.form == byFolderAndPath {
		return 2
	}

	return 1
}

// convention is one way of making system calls; a kernel may have several.
type convention struct {
	arch  uint32
	chown []chownCall
	// identity are setuid, setgid, setreuid, setregid, setgroups, setresuid,
	// setresgid, setfsuid and setfsgid, and any chown with ids of 16 bits.
	identity []uint32
	ioctl    []uint32
	kill     uint32
}

// conventions lists the calls by number, since a 64-bit kernel also runs 32-bit programs.
func conventions() []convention {
	const x32 = 0x40000000
	amd64 := convention{
		arch:     unix.AUDIT_ARCH_X86_64,
		chown:    []chownCall{{92, byPath}, {93, byDescriptor}, {94, byLink}, {260, byFolderAndPath}},
		identity: []uint32{105, 106, 113, 114, 116, 117, 119, 122, 123},
		ioctl:    []uint32{16, x32 + 514},
		kill:     62,
	}

	generic := func(arch uint32) convention {
		return convention{
			arch:     arch,
			chown:    []chownCall{{54, byFolderAndPath}, {55, byDescriptor}},
			identity: []uint32{146, 144, 145, 143, 159, 147, 149, 151, 152},
			ioctl:    []uint32{29},
			kill:     129,
		}
	}

	// i386 and 32-bit Arm share these, in a 16-bit and a 32-bit form; fchownat differs.
	old := func(arch, fchownat uint32) convention {
		return convention{
			arch:  arch,
			chown: []chownCall{{212, byPath}, {207, byDescriptor}, {198, byLink}, {fchownat, byFolderAndPath}},
			identity: []uint32{
				182, 95, 16, 23, 46, 70, 71, 81, 164, 170, 138, 139, 213, 214, 203, 204, 206, 208, 210, 215, 216,
			},
			ioctl: []uint32{54},
			kill:  37,
		}
	}

	return []convention{
		amd64, old(unix.AUDIT_ARCH_I386, 298), generic(unix.AUDIT_ARCH_AARCH64), old(unix.AUDIT_ARCH_ARM, 325),
		generic(unix.AUDIT_ARCH_RISCV64), generic(unix.AUDIT_ARCH_LOONGARCH64),
	}
}
