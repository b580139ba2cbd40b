package layertar

import (
	"encoding/binary"
	"math"
)

// OwnerAttributeName is the extended attribute in which a file's owner travels, since
// every entry of a layer belongs to 0:0. Name and value are those that umoci uses: a
// protocol buffer with the user in field 1 and the group in field 2.
const OwnerAttributeName = "user.rootlesscontainers"

// The keys of the two fields, which are varints.
const (
	ownerUserKey  = 1 << 3
	ownerGroupKey = 2 << 3
)

// unchangedID stands for the file's own id, which in a layer is 0.
const unchangedID = math.MaxUint32

// OwnerAttribute returns the attribute's value for an owner.
func OwnerAttribute(uid, gid uint32) string {
	var value []byte
	for _, field := range [][2]uint32{{ownerUserKey, uid}, {ownerGroupKey, gid}} {
		id := field[1]
		if id == 0 {
			id = unchangedID
		}

		value = binary.AppendUvarint(append(value, byte(field[0])), uint64(id))
	}

	return string(value)
}

// ParseOwnerAttribute reads the attribute's value. It reports false for any other field, and for an id past 32 bits.
func ParseOwnerAttribute(value []byte) (uid, gid uint32, ok bool) {
	for len(value) > 0 {
		id, length := binary.Uvarint(value[1:])
		if length <= 0 || id > unchangedID {
			return 0, 0, false
		}
		if id == unchangedID {
			id = 0
		}

		switch value[0] {
		case ownerUserKey:
			uid = uint32(id)
		case ownerGroupKey:
			gid = uint32(id)
		default:
			return 0, 0, false
		}
		value = value[1+length:]
	}

	return uid, gid, true
}
