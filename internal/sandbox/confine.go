package sandbox

import (
	"encoding/binary"
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// scopedLandlock is the first Landlock version with scopes, that of Linux 6.12.
const scopedLandlock = 6

// CanHideAbstractSockets reports whether a command that shares the host's
// network can be kept from its abstract sockets, which no mount hides.
func CanHideAbstractSockets() bool {
	version, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, 0, 0, unix.LANDLOCK_CREATE_RULESET_VERSION)
	return errno == 0 && version >= scopedLandlock
}

// confine keeps this thread and what it starts from the host's abstract sockets,
// and from signalling the host's members of its process group.
func confine(abstractSockets bool) error {
	if !CanHideAbstractSockets() {
		return nil
	}
	rules := unix.LandlockRulesetAttr{Scoped: unix.LANDLOCK_SCOPE_SIGNAL}
	if !abstractSockets {
		rules.Scoped |= unix.LANDLOCK_SCOPE_ABSTRACT_UNIX_SOCKET
	}
	fd, _, errno := unix.Syscall(unix.SYS_LANDLOCK_CREATE_RULESET, uintptr(unsafe.Pointer(&rules)), unsafe.Sizeof(rules), 0)
	if errno == 0 {
		defer unix.Close(int(fd))
		_, _, errno = unix.Syscall(unix.SYS_LANDLOCK_RESTRICT_SELF, fd, 0, 0)
	}
	if errno != 0 {
		return fmt.Errorf("apply Landlock: %w", errno)
	}
	return nil
}

// convention is one way of making system calls; a kernel may have several.
type convention struct {
	arch uint32
	// faked change an owner or an identity. Only one user is mapped, so they would fail.
	faked []uint32
	ioctl []uint32
}

// The offsets in the kernel's seccomp_data, on a little-endian machine.
const (
	numberAt  = 0
	archAt    = 4
	requestAt = 24
)

// seccompFilter makes chown and set*id succeed without effect, so that package
// managers work and every file stays the user's own. It also refuses the ioctls
// that type into the terminal, which the user's shell would then obey.
func seccompFilter() []byte {
	load := func(offset uint32) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: offset}
	}
	skipUnless := func(value uint32, count int) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: value, Jf: uint8(count)}
	}
	answer := func(errno unix.Errno) unix.SockFilter {
		return unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ERRNO | uint32(errno)}
	}
	allow := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: unix.SECCOMP_RET_ALLOW}
	program := []unix.SockFilter{load(archAt)}
	for _, c := range conventions() {
		block := []unix.SockFilter{load(numberAt)}
		for _, call := range c.faked {
			block = append(block, skipUnless(call, 1), answer(0))
		}
		for _, call := range c.ioctl {
			block = append(block, skipUnless(call, 6), load(requestAt),
				skipUnless(unix.TIOCSTI, 1), answer(unix.EPERM), skipUnless(unix.TIOCLINUX, 1), answer(unix.EPERM), allow)
		}
		block = append(block, allow)
		program = append(append(program, skipUnless(c.arch, len(block))), block...)
	}
	data, _ := binary.Append(nil, binary.NativeEndian, append(program, answer(unix.ENOSYS))) // The type has a fixed size.
	return data
}

// architectures are those that conventions covers.
var architectures = []string{"amd64", "386", "arm64", "arm", "riscv64", "loong64"}

// conventions lists the calls by number, since a 64-bit kernel also runs 32-bit
// programs. In order: the chown calls, then setuid, setgid, setreuid, setregid,
// setgroups, setresuid, setresgid, setfsuid and setfsgid.
func conventions() []convention {
	const x32 = 0x40000000
	generic := []uint32{54, 55, 146, 144, 145, 143, 159, 147, 149, 151, 152}
	// i386 and 32-bit Arm share these, in a 16-bit and a 32-bit form; fchownat differs.
	old := func(fchownat uint32) []uint32 {
		return []uint32{fchownat, 182, 95, 16, 212, 207, 198, 23, 46, 70, 71, 81, 164, 170, 138, 139, 213, 214, 203, 204, 206, 208, 210, 215, 216}
	}
	return []convention{
		{unix.AUDIT_ARCH_X86_64, []uint32{92, 93, 94, 260, 105, 106, 113, 114, 116, 117, 119, 122, 123}, []uint32{16, x32 + 514}},
		{unix.AUDIT_ARCH_I386, old(298), []uint32{54}},
		{unix.AUDIT_ARCH_AARCH64, generic, []uint32{29}},
		{unix.AUDIT_ARCH_ARM, old(325), []uint32{54}},
		{unix.AUDIT_ARCH_RISCV64, generic, []uint32{29}},
		{unix.AUDIT_ARCH_LOONGARCH64, generic, []uint32{29}},
	}
}
