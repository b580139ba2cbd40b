package delta

import (
	"archive/zip"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

type files = map[string][]byte

func prose(r *rand.Rand, size int) []byte {
	var text []byte
	for len(text) < size {
		text = fmt.Appendf(text, "* Fix bug %d in module %x, reported %d times.\n", r.IntN(1e6), r.IntN(300), r.IntN(9))
	}
	return text
}

func withOneMoreLine(text []byte) []byte {
	return slices.Concat([]byte("* Mend one more thing.\n"), text)
}

func gzipped(t testing.TB, data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	w.Name, w.Comment, w.Extra = "name", "comment", []byte("extra")
	_, err := w.Write(data)
	rig.Check(t, errors.Join(err, w.Close()))
	return out.Bytes()
}

// zipped deflates each entry but those that are jars, as Java's tools do.
func zipped(t testing.TB, entries files) []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		header := &zip.FileHeader{Name: name, Method: zip.Deflate}
		if strings.HasSuffix(name, ".jar") {
			header.Method = zip.Store
		}
		entry, err := w.CreateHeader(header)
		rig.Check(t, err)
		_, err = entry.Write(entries[name])
		rig.Check(t, err)
	}
	rig.Check(t, w.Close())
	return out.Bytes()
}

func TestOneLineInACompressedFileCostsLittle(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	text, long := prose(r, 1<<20), prose(r, 8<<20)
	jar := func(name string, text []byte) []byte {
		return zipped(t, files{"a/empty": nil, name: text, "z/same": long[:50_000]})
	}
	jmod := func(text []byte) []byte { return slices.Concat([]byte("JM\x01\x00"), jar("b", text)) }
	nested := func(text []byte) []byte { return zipped(t, files{"lib/inner.jar": jar("b", text)}) }

	for name, versions := range map[string][2][]byte{
		"gzip":                  {gzipped(t, text), gzipped(t, withOneMoreLine(text))},
		"gzip of many segments": {gzipped(t, long), gzipped(t, withOneMoreLine(long))},
		"jar":                   {jar("b", text), jar("b", withOneMoreLine(text))},
		"wheel":                 {jar("p-1.9.dist-info/M", text), jar("p-1.10.dist-info/M", withOneMoreLine(text))},
		"jmod":                  {jmod(text), jmod(withOneMoreLine(text))},
		"jar in a jar":          {nested(text), nested(withOneMoreLine(text))},
	} {
		base, target := tarOf(t, files{"f": versions[0]}), tarOf(t, files{"f": versions[1]})
		before, after := len(roundTrip(t, target, base, 0, Options{})), len(roundTripIn(t, KPD2, target, base, 0, Options{}))
		if after > before/10 {
			t.Errorf("%s: format 2 takes %d bytes and format 1 %d", name, after, before)
		}
	}
}

func TestUnrelatedCompressedFilesCostNoMoreThanBefore(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 2))
	base, target := gzipped(t, prose(r, 300_000)), gzipped(t, prose(r, 300_000))
	if size := len(roundTripIn(t, KPD2, target, base, 0, Options{})); size > len(target)+200 {
		t.Errorf("%d bytes for a file of %d", size, len(target))
	}
}

// randomArchives returns two versions of a gzip or zip file, either of which may be damaged.
func randomArchives(t testing.TB, r *rand.Rand) (before, after []byte) {
	entries, changed := files{}, files{}
	for i := range 1 + r.IntN(5) {
		name := fmt.Sprint("entry", i, []string{"", ".jar"}[r.IntN(2)])
		entries[name] = prose(r, 1<<r.IntN(16))
		changed[name] = edited(r, entries[name])
	}
	before, after = zipped(t, entries), zipped(t, changed)
	if r.IntN(2) == 0 {
		text := prose(r, 1<<r.IntN(17))
		before, after = gzipped(t, text), gzipped(t, edited(r, text))
	}
	switch r.IntN(8) {
	case 0:
		before = edited(r, before)
	case 1:
		after = edited(r, after)
	case 2:
		after = after[:r.IntN(len(after))]
	case 3:
		after = slices.Concat(after, before)
	}
	return before, after
}

func TestRandomArchivesRoundTrip(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 2))
		before, after := files{}, files{}
		for i := range 1 + r.IntN(3) {
			before[fmt.Sprint(i)], after[fmt.Sprint(i)] = randomArchives(t, r)
		}
		base, target := tarOf(t, before), tarOf(t, after)
		roundTripIn(t, KPD2, target, base, r.IntN(2)*r.IntN(len(target)+1), Options{FrameSize: r.IntN(3) * 5000})
	}
}

func TestAnInstructionThatExpandsTooMuchIsRefused(t *testing.T) {
	base := gzipped(t, prose(rand.New(rand.NewPCG(3, 3)), 100_000))
	for _, sizes := range [][2]uint64{{uint64(len(base)), 16}, {100, 33}, {100, 1 << 63}} {
		ops := binary.AppendUvarint([]byte{1<<2 | byte(opDeflate), 0}, sizes[0]<<3)
		ops = binary.AppendUvarint(ops, sizes[1])
		frame := make([]byte, frameHeaderSize)
		frame[0] = 1
		setSectionSize(frame, opsSection, len(ops), len(ops))

		err := Decode(t.Context(), io.Discard, bytes.NewReader(append(frame, ops...)), Header{Size: 1}, section(base), nil)
		if !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), "limits on expansion") {
			t.Errorf("one byte from %d bytes of the base and %d of tokens: %v", sizes[0], sizes[1], err)
		}
	}
}

func FuzzDecodeDeflate(f *testing.F) {
	r := rand.New(rand.NewPCG(4, 4))
	text := prose(r, 3000)
	base := gzipped(f, text)
	for _, changed := range [][]byte{withOneMoreLine(text), text[:2000], edited(r, text)} {
		f.Add(roundTripIn(f, KPD2, gzipped(f, changed), base, 0, Options{}))
	}
	fuzzDecode(f, base)
}

func FuzzEncodeArchives(f *testing.F) {
	text := prose(rand.New(rand.NewPCG(5, 5)), 1000)
	f.Add(gzipped(f, text), gzipped(f, withOneMoreLine(text)))
	f.Add(zipped(f, files{"a": text, "b.jar": gzipped(f, text)}), zipped(f, files{"a": text[9:], "b.jar": gzipped(f, text[9:])}))
	f.Fuzz(func(t *testing.T, base, target []byte) {
		roundTripIn(t, KPD2, append([]byte{}, target...), base, 0, Options{})
	})
}
