package confine

import (
	"testing"

	"golang.org/x/sys/unix"
)

// evaluate runs a filter on a call. It knows the three instructions that program uses.
func evaluate(instructions []unix.SockFilter, arch, number uint32, args ...uint32) uint32 {
	data := map[uint32]uint32{archAt: arch, numberAt: number}
	for i, arg := range args {
		data[argumentsAt+8*uint32(i)] = arg
	}

	var loaded uint32
	for at := 0; ; at++ {
		switch instruction := instructions[at]; {
		case instruction.Code == decide(0).Code:
			return instruction.K
		case instruction.Code == load(0).Code:
			loaded = data[instruction.K]
		case loaded == instruction.K:
			at += int(instruction.Jt)
		default:
			at += int(instruction.Jf)
		}
	}
}

// The end-to-end tests run only this machine's convention in the kernel.
func TestFilterDecidesAlikeInEachConvention(t *testing.T) {
	const allow, pretend, handOver = unix.SECCOMP_RET_ALLOW, unix.SECCOMP_RET_ERRNO, unix.SECCOMP_RET_USER_NOTIF
	const refuse = pretend | uint32(unix.EPERM)
	one, several := program(false, handOver, handOver), program(true, handOver, handOver)

	for _, c := range conventions() {
		expect := func(withOne, withSeveral, number uint32, args ...uint32) {
			t.Helper()
			got := [2]uint32{evaluate(one, c.arch, number, args...), evaluate(several, c.arch, number, args...)}
			if got != [2]uint32{withOne, withSeveral} {
				t.Errorf("architecture %x, call %d%v: got %x", c.arch, number, args, got)
			}
		}

		for _, call := range c.chown {
			before := make([]uint32, call.ownerArgument())
			expect(pretend, allow, call.number, append(before, 0, unchangedID)...)
			expect(pretend, handOver, call.number, append(before, 70, 0)...)
			expect(pretend, handOver, call.number, append(before, unchangedID, 71)...)
		}
		expect(pretend, allow, c.identity[0], 70)
		expect(refuse, refuse, c.ioctl[0], 0, unix.TIOCSTI)
		expect(allow, allow, c.ioctl[0], 0, unix.TIOCGWINSZ)
		expect(handOver, handOver, c.kill, 0)
		expect(allow, allow, c.kill, 2)
		expect(allow, allow, 1)
	}
}
