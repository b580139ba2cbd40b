package rawexec

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// currentDirectory is AT_FDCWD as an argument.
const currentDirectory = ^uintptr(-unix.AT_FDCWD - 1)

func (p *Program) add(kind callKind, what string, number uintptr, args ...uintptr) {
	c := call{kind: kind, what: what, number: number}
	copy(c.args[:], args)
	p.calls = append(p.calls, c)
}

func address[T any](p *Program, value *T) uintptr {
	p.memory = append(p.memory, unsafe.Pointer(value))
	return uintptr(unsafe.Pointer(value))
}

func (p *Program) text(text string) uintptr {
	pointer, err := syscall.BytePtrFromString(text)
	p.err = errors.Join(p.err, err)

	return address(p, pointer)
}

func (p *Program) texts(texts []string) uintptr {
	pointers, err := syscall.SlicePtrFromStrings(texts)
	if err != nil {
		p.err = errors.Join(p.err, fmt.Errorf("an argument or a variable has a NUL in it: %w", err))
		return 0
	}

	return address(p, &pointers[0])
}

// Pause stops the child until Resume or Kill. It ends if the parent does.
func (p *Program) Pause() { p.add(pauseCall, "pause", 0) }

// Enter joins a namespace. The file must stay open until Start has returned.
func (p *Program) Enter(namespace *os.File) {
	p.add(plainCall, "enter a namespace", unix.SYS_SETNS, namespace.Fd())
}

// Unshare makes new namespaces.
func (p *Program) Unshare(flags uintptr) {
	p.add(plainCall, "make a namespace", unix.SYS_UNSHARE, flags)
}

// WriteFile writes to a file that exists, in one call.
func (p *Program) WriteFile(path, content string) {
	p.add(openingCall, "open "+path, unix.SYS_OPENAT, currentDirectory, p.text(path), unix.O_WRONLY|unix.O_CLOEXEC)
	p.add(onOpenedCall, "write "+path, unix.SYS_WRITE, 0, p.text(content), uintptr(len(content)))
}

// Conceal keeps the processes of a namespace that the child enters from reading its memory and descriptors.
func (p *Program) Conceal() {
	p.add(plainCall, "forbid tracing", unix.SYS_PRCTL, unix.PR_SET_DUMPABLE, 0)
}

// Mount is mount(2).
func (p *Program) Mount(source, target, kind string, flags uintptr, data string) {
	p.add(plainCall, "mount "+target, unix.SYS_MOUNT, p.text(source), p.text(target), p.text(kind), flags, p.text(data))
}

// Unmount is umount2(2).
func (p *Program) Unmount(target string, flags uintptr) {
	p.add(plainCall, "unmount "+target, unix.SYS_UMOUNT2, p.text(target), flags)
}

// RaiseLoopback brings up the loopback of a new network namespace.
func (p *Program) RaiseLoopback() {
	request := &struct {
		name  [unix.IFNAMSIZ]byte
		flags uint16
		_     [22]byte
	}{name: [unix.IFNAMSIZ]byte{'l', 'o'}, flags: unix.IFF_UP | unix.IFF_RUNNING}

	p.add(openingCall, "open a socket", unix.SYS_SOCKET, unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC)
	p.add(onOpenedCall, "bring up the loopback", unix.SYS_IOCTL, 0, unix.SIOCSIFFLAGS, address(p, request))
}

// Inherit keeps a descriptor open, under its present number, in the program that the child executes.
func (p *Program) Inherit(fd uintptr) {
	p.add(plainCall, "pass a descriptor", unix.SYS_FCNTL, fd, unix.F_SETFD, 0)
}

// Streams sets the standard streams. None of the files may be one of them already.
func (p *Program) Streams(files [3]*os.File) {
	for number, file := range files {
		p.add(plainCall, "set a standard stream", unix.SYS_DUP3, file.Fd(), uintptr(number))
	}
}

// Detach leaves the terminal and the process group.
func (p *Program) Detach() { p.add(plainCall, "leave the terminal", unix.SYS_SETSID) }

// LeadGroup makes a process group.
func (p *Program) LeadGroup() { p.add(plainCall, "make a process group", unix.SYS_SETPGID, 0, 0) }

// TakeTerminal makes a process group, and puts it in the foreground of the terminal on standard input.
func (p *Program) TakeTerminal() {
	group := new(int32)
	p.LeadGroup()
	p.add(plainCall, "get the process id", unix.SYS_GETPID)
	p.calls[len(p.calls)-1].store = group
	p.add(plainCall, "take the terminal", unix.SYS_IOCTL, 0, unix.TIOCSPGRP, address(p, group))
}

// LimitCapabilities removes all others from the bounding set.
func (p *Program) LimitCapabilities(kept []uintptr) {
	keep := map[uintptr]bool{}
	for _, capability := range kept {
		keep[capability] = true
	}

	for capability := uintptr(0); unix.Prctl(unix.PR_CAPBSET_READ, capability, 0, 0, 0) == nil; capability++ {
		if !keep[capability] {
			p.add(plainCall, "drop a capability", unix.SYS_PRCTL, unix.PR_CAPBSET_DROP, capability)
		}
	}
}

// Filter installs a seccomp filter, which takes CAP_SYS_ADMIN.
func (p *Program) Filter(instructions []unix.SockFilter) {
	filter := &unix.SockFprog{Len: uint16(len(instructions)), Filter: &instructions[0]}
	p.add(plainCall, "apply a seccomp filter", unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, address(p, filter))
}

// Become changes to another user. groups is not empty.
func (p *Program) Become(uid, gid uint32, groups []uint32) {
	what := fmt.Sprintf("become user %d and group %d", uid, gid)
	p.add(plainCall, what, sysSetgroups, uintptr(len(groups)), address(p, &groups[0]))
	p.add(plainCall, what, sysSetresgid, uintptr(gid), uintptr(gid), uintptr(gid))
	p.add(plainCall, what, sysSetresuid, uintptr(uid), uintptr(uid), uintptr(uid))
}

// TryGroups sets the supplementary groups, and goes on without if that fails. groups is not empty.
func (p *Program) TryGroups(groups []uint32) {
	p.add(optionalCall, "set the groups", sysSetgroups, uintptr(len(groups)), address(p, &groups[0]))
}

// Chdir changes the current directory.
func (p *Program) Chdir(dir string) { p.add(plainCall, "go to "+dir, unix.SYS_CHDIR, p.text(dir)) }

// Exec ends the list with a new program.
func (p *Program) Exec(path string, argv, env []string) {
	limit := inheritedFileLimit()
	p.add(plainCall, "set the limit on open files", unix.SYS_PRLIMIT64, 0, unix.RLIMIT_NOFILE, address(p, &limit))
	p.add(execCall, path, unix.SYS_EXECVE, p.text(path), p.texts(argv), p.texts(env))
}

// inheritedFileLimit is the limit on open files that this program was started with.
// Go raises it, which programs that use select(2) cannot bear. The only way to
// learn the old one is that syscall.Exec puts it back, even if it then fails.
var inheritedFileLimit = sync.OnceValue(func() (inherited unix.Rlimit) {
	var raised unix.Rlimit
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &raised)
	_ = syscall.Exec("", nil, nil)
	_ = unix.Getrlimit(unix.RLIMIT_NOFILE, &inherited)
	_ = unix.Setrlimit(unix.RLIMIT_NOFILE, &raised)

	return inherited
})

// SealDescriptors keeps all that this process inherited from the programs that
// it starts. A descriptor of a host folder would be a way out of a sandbox, and
// a pipe that a session held would keep its reader waiting.
func SealDescriptors() {
	entries, _ := os.ReadDir("/proc/self/fd")
	for _, entry := range entries {
		if fd, err := strconv.Atoi(entry.Name()); err == nil && fd > 2 {
			unix.CloseOnExec(fd)
		}
	}
}
