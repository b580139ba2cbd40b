package xproxy

import "encoding/binary"

// MaxAuthoritySize is how much of an Xauthority file is worth reading.
const MaxAuthoritySize = 1 << 20

// The address families of an Xauthority entry that can stand for a local display.
const (
	familyLocal = 256
	familyWild  = 65535
)

// FindCookie returns the cookie for a display of this host from an Xauthority file, or nil.
func FindCookie(authority []byte, hostname, display string) []byte {
	for len(authority) >= 2 {
		family := binary.BigEndian.Uint16(authority)
		authority = authority[2:]

		var fields [4]string
		for i := range fields {
			if len(authority) < 2 {
				return nil
			}
			end := 2 + int(binary.BigEndian.Uint16(authority))
			if end > len(authority) {
				return nil
			}
			fields[i], authority = string(authority[2:end]), authority[end:]
		}

		address, number, scheme, cookie := fields[0], fields[1], fields[2], fields[3]
		isHere := family == familyWild || family == familyLocal && address == hostname
		if isHere && (number == "" || number == display) && scheme == cookieScheme {
			return []byte(cookie)
		}
	}

	return nil
}
