package dbusapi

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"testing"

	"github.com/godbus/dbus/v5"
)

// A caller's options are refused as InvalidArgument, or understood in a way that survives a round trip.
func FuzzOptions(f *testing.F) {
	for _, options := range []Dict{
		Marshal(PullOptions{Name: "dev", NoUnpack: true, RemoteOptions: RemoteOptions{LimitRate: 5}}).(Dict),
		{"limit-rate": dbus.MakeVariant(int32(-1))},
		{"name": dbus.MakeVariant([]string{"a"})},
	} {
		var wire bytes.Buffer
		message := dbus.Message{Type: dbus.TypeMethodReply, Body: []any{options}, Headers: map[dbus.HeaderField]dbus.Variant{
			dbus.FieldReplySerial: dbus.MakeVariant(uint32(1)), dbus.FieldSignature: dbus.MakeVariant(dbus.SignatureOf(options)),
		}}
		if err := message.EncodeTo(&wire, binary.LittleEndian); err != nil {
			f.Fatal(err)
		}
		f.Add(wire.Bytes())
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		message, err := dbus.DecodeMessage(bytes.NewReader(wire))
		if err != nil || len(message.Body) == 0 {
			return
		}
		var options, again PullOptions
		if err := Unmarshal(message.Body[0], &options, true); err != nil {
			if !errors.Is(err, InvalidArgument) {
				t.Fatalf("unclassified error: %v", err)
			}
			return
		}
		if err := Unmarshal(Marshal(options), &again, true); err != nil || !reflect.DeepEqual(Marshal(options), Marshal(again)) {
			t.Fatalf("%+v reads back as %+v (%v)", options, again, err)
		}
	})
}
