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
// would arrive with the first.
func relay(from, to *net.UnixConn) {
	defer from.Close()
	defer to.Close()
	data, control := make([]byte, 32<<10), make([]byte, unix.CmsgSpace(16*4))
	for {
		header := data[:16]
		if relayExactly(from, to, header, control) != nil {
			return
		}
		var order binary.ByteOrder = binary.LittleEndian
		if header[0] == 'B' {
			order = binary.BigEndian
		}
		fields, body := int64(order.Uint32(header[12:])), int64(order.Uint32(header[4:]))
		for left := (fields+7)&^7 + body; left > 0; left -= int64(len(data)) {
			if relayExactly(from, to, data[:min(left, int64(len(data)))], control) != nil {
				return
			}
		}
	}
}

// relayExactly fills data from one end, and passes it to the other as it comes.
func relayExactly(from, to *net.UnixConn, data, control []byte) error {
	for len(data) > 0 {
		n, controlLen, _, _, err := from.ReadMsgUnix(data, control)
		if err != nil || n == 0 {
			return cmp.Or(err, io.EOF)
		}
		sent, _, err := to.WriteMsgUnix(data[:n], control[:controlLen], nil)
		if err == nil && sent < n {
			_, err = to.Write(data[sent:n])
		}
		messages, _ := unix.ParseSocketControlMessage(control[:controlLen])
		for _, message := range messages {
			fds, _ := unix.ParseUnixRights(&message)
			for _, fd := range fds {
				_ = unix.Close(fd)
			}
		}
		if err != nil {
			return err
		}
		data = data[n:]
	}
	return nil
}
