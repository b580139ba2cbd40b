package dbusapi_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
)

// answerOneAndAHalf lets a client in, answers its Hold, and sends only the start of another message.
func answerOneAndAHalf(client net.Conn) error {
	in := bufio.NewReader(client)
	for _, answer := range []string{"REJECTED EXTERNAL\r\n", "OK " + strings.Repeat("0", 32) + "\r\n", "ERROR\r\n", ""} {
		if _, err := in.ReadString('\n'); err != nil {
			return err
		}
		fmt.Fprint(client, answer)
	}
	call, err := dbus.DecodeMessage(in)
	if err != nil {
		return err
	}

	body := []any{map[string]dbus.Variant{}}
	reply := dbus.Message{Type: dbus.TypeMethodReply, Body: body, Headers: map[dbus.HeaderField]dbus.Variant{
		dbus.FieldReplySerial: dbus.MakeVariant(call.Serial()),
		dbus.FieldSignature:   dbus.MakeVariant(dbus.SignatureOf(body...)),
	}}
	var wire bytes.Buffer
	if err := reply.EncodeTo(&wire, binary.LittleEndian); err != nil {
		return err
	}
	_, err = client.Write(append(wire.Bytes(), wire.Bytes()[:16]...))
	return err
}

// The fault is a panic in the connection's reader, which ends the test's process.
func TestAClientCanCloseWhileASignalIsHalfRead(t *testing.T) {
	store := t.TempDir()
	listener, err := net.Listen("unix", filepath.Join(store, dbusapi.SocketName))
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	served := make(chan error, 1)
	go func() {
		client, err := listener.Accept()
		if err == nil {
			t.Cleanup(func() { _ = client.Close() })
			err = answerOneAndAHalf(client)
		}
		served <- err
	}()

	client, err := dbusapi.DialStore(t.Context(), store)
	if err != nil {
		t.Fatal(err)
	}
	if err := <-served; err != nil {
		t.Fatal(err)
	}
	time.Sleep(50 * time.Millisecond) // Until the reader waits for the rest.
	if err := client.Close(); err != nil {
		t.Error(err)
	}
	time.Sleep(50 * time.Millisecond)
}
