package bus

import (
	"bytes"
	"encoding/binary"
	"io"
	"testing"
	"time"
)

func TestTheRelayPassesOnNoPartOfASmallMessage(t *testing.T) {
	sender, from, err := socketPair()
	if err != nil {
		t.Fatal(err)
	}
	to, receiver, err := socketPair()
	if err != nil {
		t.Fatal(err)
	}
	defer receiver.Close()
	go relay(from, to)

	message := func(body int) []byte {
		header := binary.LittleEndian.AppendUint32([]byte("l\x04\x00\x01"), uint32(body))
		return append(append(header, make([]byte, 8)...), bytes.Repeat([]byte("abc"), body)[:body]...)
	}
	whole := bytes.Join([][]byte{message(0), message(88), message(100_000)}, nil)
	go func() {
		_, _ = sender.Write(append(whole[:len(whole):len(whole)], message(88)[:50]...))
		_ = sender.Close()
	}()

	_ = receiver.SetDeadline(time.Now().Add(time.Minute))
	if got, err := io.ReadAll(receiver); err != nil || !bytes.Equal(got, whole) {
		t.Errorf("got %d bytes, %v; want the %d of the whole messages", len(got), err, len(whole))
	}
}
