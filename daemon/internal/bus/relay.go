package bus

import (
	"cmp"
	"encoding/binary"
	"io"
	"net"

	"golang.org/x/sys/unix"
)

// relay copies messages and their descriptors until either end closes, and then
// closes both. No write spans two messages, or the descriptors of the second
// would arrive with the first. A message that fits goes in one write, since
// godbus panics if a connection breaks while it waits for the rest of one.
func relay(from, to *net.UnixConn) {
	defer from.Close()
	defer to.Close()
	p := parcel{data: make([]byte, 0, 32<<10), control: make([]byte, unix.CmsgSpace(16*4))}
	defer p.empty()
	for p.fill(from, 16) == nil {
		var order binary.ByteOrder = binary.LittleEndian
		if p.data[0] == 'B' {
			order = binary.BigEndian
		}
		fields, body := int64(order.Uint32(p.data[12:])), int64(order.Uint32(p.data[4:]))
		for left := 16 + (fields+7)&^7 + body; left > 0; left -= int64(cap(p.data)) {
			if p.fill(from, int(min(left, int64(cap(p.data))))) != nil || p.send(to) != nil {
				return
			}
		}
	}
}

// parcel is a message, or a piece of a large one, with the descriptors that came with it.
type parcel struct {
	data, control []byte
	fds           []int
}

// fill reads until the parcel has size bytes.
func (p *parcel) fill(from *net.UnixConn, size int) error {
	for len(p.data) < size {
		n, controlLen, _, _, err := from.ReadMsgUnix(p.data[len(p.data):size], p.control)
		if err != nil || n == 0 {
			return cmp.Or(err, io.EOF)
		}
		p.data = p.data[:len(p.data)+n]
		messages, _ := unix.ParseSocketControlMessage(p.control[:controlLen])
		for _, message := range messages {
			fds, _ := unix.ParseUnixRights(&message)
			p.fds = append(p.fds, fds...)
		}
	}
	return nil
}

func (p *parcel) send(to *net.UnixConn) error {
	defer p.empty()
	var rights []byte
	if len(p.fds) > 0 {
		rights = unix.UnixRights(p.fds...)
	}
	sent, _, err := to.WriteMsgUnix(p.data, rights, nil)
	if err == nil && sent < len(p.data) {
		_, err = to.Write(p.data[sent:])
	}
	return err
}

func (p *parcel) empty() {
	for _, fd := range p.fds {
		_ = unix.Close(fd)
	}
	p.data, p.fds = p.data[:0], nil
}
