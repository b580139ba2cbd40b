package layertar_test

import (
	"testing"

	"karapace.org/karapace/store/layertar"
)

func TestOwnerAttributeHasUmocisForm(t *testing.T) {
	for value, owner := range map[string][2]uint32{
		"\x08\x65\x10\xe8\x07":             {101, 1000},
		"\x08\xff\xff\xff\xff\x0f\x10\x2a": {0, 42},
	} {
		if got := layertar.OwnerAttribute(owner[0], owner[1]); got != value {
			t.Errorf("%v is written as %q", owner, got)
		}
		if uid, gid, ok := layertar.ParseOwnerAttribute([]byte(value)); !ok || [2]uint32{uid, gid} != owner {
			t.Errorf("%q is read as %d:%d, %t", value, uid, gid, ok)
		}
	}

	for _, value := range []string{"\x08", "\x08\x80", "\x18\x01", "\x08\xff\xff\xff\xff\x1f"} {
		if _, _, ok := layertar.ParseOwnerAttribute([]byte(value)); ok {
			t.Errorf("%q was accepted", value)
		}
	}
}

func FuzzOwnerAttribute(f *testing.F) {
	f.Add([]byte("\x08\x65\x10\xe8\x07"))
	f.Fuzz(func(t *testing.T, value []byte) {
		uid, gid, _ := layertar.ParseOwnerAttribute(value)
		user, group, ok := layertar.ParseOwnerAttribute([]byte(layertar.OwnerAttribute(uid, gid)))
		if !ok || user != uid || group != gid {
			t.Fatalf("%d:%d came back as %d:%d", uid, gid, user, group)
		}
	})
}
