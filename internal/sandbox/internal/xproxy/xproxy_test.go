package xproxy

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"
)

const query = "\x62\x00\x04\x00\x07\x00\x00\x00MIT-SHM\x00"

// rewriteInPieces gives a stream to rewrite as forward does, in reads of one size.
func rewriteInPieces(stream []byte, size int) []byte {
	r := requests{order: binary.LittleEndian}
	var passed, held []byte
	for piece := range slices.Chunk(stream, size) {
		held = append(held, piece...)
		done := r.rewrite(held)
		passed, held = append(passed, held[:done]...), held[done:]
	}

	return append(passed, held...)
}

func TestOnlyTheQuestionForSharedMemoryChanges(t *testing.T) {
	const plain, big = "\x12\x00\x05\x00" + query, "\x48\x00\x00\x00\x06\x00\x00\x00" + query
	const want = plain + big + "\x62\x00\x04\x00\x07\x00\x00\x00NO-SUCH\x00"
	for size := 1; size <= len(want); size++ {
		if got := rewriteInPieces([]byte(plain+big+query), size); string(got) != want {
			t.Fatalf("in reads of %d bytes: %q", size, got)
		}
	}
}

func FuzzRequests(f *testing.F) {
	f.Add([]byte(query+query), uint8(2))
	f.Fuzz(func(t *testing.T, stream []byte, size uint8) {
		if !bytes.Equal(rewriteInPieces(stream, int(size)+1), rewriteInPieces(stream, len(stream)+1)) {
			t.Fatal("the result depends on the size of the reads")
		}
	})
}

func authorityEntry(family uint16, fields ...string) []byte {
	entry := binary.BigEndian.AppendUint16(nil, family)
	for _, field := range fields {
		entry = append(binary.BigEndian.AppendUint16(entry, uint16(len(field))), field...)
	}

	return entry
}

func TestCookieOfThisHostAndDisplay(t *testing.T) {
	authority := slices.Concat(
		authorityEntry(familyLocal, "elsewhere", "0", cookieScheme, "theirs"),
		authorityEntry(familyLocal, "here", "0", cookieScheme, "zero"),
		authorityEntry(familyWild, "", "", cookieScheme, "any"))
	for display, want := range map[string]string{"0": "zero", "1": "any"} {
		if got := FindCookie(authority, "here", display); string(got) != want {
			t.Errorf("display %s has the cookie %q", display, got)
		}
	}
	if got := FindCookie(authority[:len(authority)-1], "here", "1"); got != nil {
		t.Errorf("a file that was cut short gave %q", got)
	}
}

func FuzzAuthority(f *testing.F) {
	f.Add(authorityEntry(familyWild, "", "", cookieScheme, "any"))
	f.Fuzz(func(t *testing.T, authority []byte) {
		if cookie := FindCookie(authority, "here", "0"); !bytes.Contains(authority, cookie) {
			t.Fatalf("%q is not in the file", cookie)
		}
	})
}

func FuzzGreeting(f *testing.F) {
	f.Add([]byte("l\x00\x0b\x00\x00\x00\x01\x00\x00\x00\x00\x00x\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		greeting, _, err := Server{Cookie: []byte("abc")}.readGreeting(bytes.NewReader(sent))
		if err == nil && string(greeting[12:]) != cookieScheme+"\x00\x00abc\x00" {
			t.Fatalf("the server gets %q", greeting)
		}
	})
}
