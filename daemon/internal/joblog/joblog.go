// Package joblog keeps finished jobs from one daemon to the next, so that their
// results outlive the idle exit. The file is only a convenience: losing it loses no work.
//
// It holds a hash and one D-Bus message, since JSON would lose the types of a result's values.
package joblog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
)

const (
	fileName = "recent-jobs"
	// maxSize keeps the daemon's start quick.
	maxSize = 1 << 20
)

// Save writes as many of the newest jobs as fit to the store at root.
func Save(root string, jobs []dbusapi.JobProperties) error {
	data, err := encode(jobs)
	for err == nil && len(data) > maxSize {
		jobs = jobs[(len(jobs)+1)/2:]
		data, err = encode(jobs)
	}
	if err != nil {
		return err
	}
	return durable.WriteFile(filepath.Join(root, "store", "staging"), filepath.Join(root, fileName), data, 0o600)
}

// Load returns what Save wrote, oldest first.
func Load(root string) ([]dbusapi.JobProperties, error) {
	data, err := os.ReadFile(filepath.Join(root, fileName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return decode(data)
}

func encode(jobs []dbusapi.JobProperties) ([]byte, error) {
	body := dbusapi.Marshal(jobs)
	message := dbus.Message{Type: dbus.TypeMethodReply, Body: []any{body}, Headers: map[dbus.HeaderField]dbus.Variant{
		dbus.FieldReplySerial: dbus.MakeVariant(uint32(1)),
		dbus.FieldSignature:   dbus.MakeVariant(dbus.SignatureOf(body)),
	}}
	var out bytes.Buffer
	if err := message.EncodeTo(&out, binary.LittleEndian); err != nil {
		return nil, err
	}
	sum := store.Sum(out.Bytes())
	return append(sum[:], out.Bytes()...), nil
}

// decode checks the hash first, because the decoder believes the lengths that it reads.
func decode(data []byte) (jobs []dbusapi.JobProperties, err error) {
	const hashSize = len(store.Digest{})
	if len(data) < hashSize || store.Digest(data) != store.Sum(data[hashSize:]) {
		return nil, errors.New(fileName + " is damaged")
	}
	message, err := dbus.DecodeMessage(bytes.NewReader(data[hashSize:]))
	if err != nil || len(message.Body) == 0 {
		return nil, err
	}
	err = dbusapi.Unmarshal(message.Body[0], &jobs, false)
	return jobs, err
}

// Verify returns the file if it is damaged.
func Verify(root string) []*store.Damage {
	if _, err := Load(root); err != nil {
		return []*store.Damage{{Path: filepath.Join(root, fileName), Cause: err}}
	}
	return nil
}
