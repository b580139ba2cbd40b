package channel

import (
	"bytes"
	"encoding/binary"
	"io"
	"os"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func connect(t *testing.T) (ours, theirs Channel) {
	ours, file, err := Pair()
	rig.Check(t, err)
	theirs, err = FromFile(file)
	rig.Check(t, err)
	t.Cleanup(func() { _, _ = ours.Close(), theirs.Close() })

	return ours, theirs
}

func TestOlderReaderGetsItsFieldsAndTheFiles(t *testing.T) {
	type newer struct{ Added, Path string }
	type older struct{ Path string }
	ours, theirs := connect(t)
	file, err := os.Open(rig.WriteFiles(t, t.TempDir(), map[string]string{"file": "content"}) + "/file")
	rig.Check(t, err)
	defer file.Close()

	rig.Check(t, Send(ours, newer{"new", "/caf\xe9"}, Named{"file": file, "absent": nil}))
	message, files, err := Receive[older](theirs)
	rig.Check(t, err)
	defer files.Close()

	content, err := io.ReadAll(files["file"])
	rig.Check(t, err)
	rig.Equal(t, message.Path+" "+string(content), "/caf\xe9 content")
	rig.Equal(t, len(files), 1)
}

func TestMessageOverTheLimitIsRefusedUnread(t *testing.T) {
	ours, theirs := connect(t)
	_, err := ours.Write(binary.BigEndian.AppendUint32(nil, maxSize+1))
	rig.Check(t, err)

	if _, _, err := Receive[string](theirs); err == nil || !strings.Contains(err.Error(), "limit") {
		t.Fatal(err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\x03\x0c\x00\x00"))
	f.Fuzz(func(t *testing.T, body []byte) {
		var message envelope[[]string]
		if decode(bytes.NewReader(body), uint32(len(body)), &message) == nil && len(message.Message) > len(body) {
			t.Fatalf("%d bytes became %d strings", len(body), len(message.Message))
		}
	})
}
