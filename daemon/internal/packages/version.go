package packages

import (
	"cmp"
	"strings"
)

// CompareVersions orders two versions of the form [EPOCH:]VERSION[-RELEASE] by Debian's rules.
// Those of rpm and pacman differ only for unusual spellings, such as a letter at the end for a test release.
func CompareVersions(a, b string) int {
	epochA, versionA, releaseA := splitVersion(a)
	epochB, versionB, releaseB := splitVersion(b)

	return cmp.Or(compareParts(epochA, epochB), compareParts(versionA, versionB), compareParts(releaseA, releaseB))
}

func splitVersion(text string) (epoch, version, release string) {
	epoch, version, hasEpoch := strings.Cut(text, ":")
	if !hasEpoch {
		epoch, version = "", text
	}

	if i := strings.LastIndexByte(version, '-'); i >= 0 {
		return epoch, version[:i], version[i+1:]
	}
	return epoch, version, ""
}

// compareParts compares text and numbers in turn.
func compareParts(a, b string) int {
	for a != "" || b != "" {
		for weight(a) != 0 || weight(b) != 0 {
			if order := cmp.Compare(weight(a), weight(b)); order != 0 {
				return order
			}
			a, b = a[1:], b[1:]
		}

		var numberA, numberB string
		numberA, a = cutNumber(a)
		numberB, b = cutNumber(b)
		if order := cmp.Or(cmp.Compare(len(numberA), len(numberB)), strings.Compare(numberA, numberB)); order != 0 {
			return order
		}
	}
	return 0
}

// weight ranks a text's first byte: a tilde, then a digit or the end (which are 0), then letters, then all else.
func weight(text string) int {
	if text == "" {
		return 0
	}

	switch c := text[0]; {
	case c == '~':
		return -1
	case '0' <= c && c <= '9':
		return 0
	case 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z':
		return int(c)
	default:
		return int(c) + 256
	}
}

// cutNumber returns the digits at the start of a text, without leading zeros.
func cutNumber(text string) (number, rest string) {
	rest = strings.TrimLeft(text, "0123456789")
	return strings.TrimLeft(text[:len(text)-len(rest)], "0"), rest
}
