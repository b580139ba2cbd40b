package delta

import (
	"archive/tar"
	"bytes"
	"cmp"
	"hash/crc32"
	"io"
	"iter"
	"path"
	"slices"
	"strings"
)

const (
	tarBlock = 512
	// maxIndexed bounds the index at about 30 MB. Later members of a larger base
	// are not used.
	maxIndexed = 500_000
)

// member is the place of one tar entry: headers, then content, then padding.
type member struct {
	start, size int64
	headerLen   int32
	fingerprint uint32
}

func (m member) content() int64 { return m.start + int64(m.headerLen) }
func (m member) end() int64     { return m.content() + (m.size+tarBlock-1)&^(tarBlock-1) }

// members lists an object's entries. It stops quietly where the object stops
// being a plain tar; what is left is then coded as one file.
func members(object *io.SectionReader) iter.Seq2[string, member] {
	return func(yield func(string, member) bool) {
		for offset := int64(0); ; {
			rest := io.NewSectionReader(object, offset, object.Size()-offset)
			header, err := tar.NewReader(rest).Next()
			if err != nil {
				return
			}
			headerLen, _ := rest.Seek(0, io.SeekCurrent)
			m := member{start: offset, headerLen: int32(headerLen)}
			if header.Typeflag == tar.TypeReg {
				m.size = header.Size
			}
			if m.size > object.Size() || m.end() > object.Size() || !yield(header.Name, m) {
				return
			}
			offset = m.end()
		}
	}
}

// nameKeys go from the surest way to find a file's old version to the loosest.
var nameKeys = [...]func(string) string{
	func(name string) string { return name },
	withoutDigits, // libssl.so.3.0.11 becomes libssl.so.3.0.15
	func(name string) string { return withoutDigits(path.Base(name)) },
}

func withoutDigits(name string) string {
	return strings.Map(func(r rune) rune {
		if r >= '0' && r <= '9' {
			return -1
		}
		return r
	}, name)
}

// baseIndex finds members of the base by name and by content. It holds hashes
// only: a collision costs bytes, never correctness.
type baseIndex struct {
	base    *io.SectionReader
	members []member
	byName  [len(nameKeys)][]uint64 // hash<<32 | position in members, sorted
	bySize  []int32                 // a run of one size is sorted by fingerprint on first use
	scratch [2][]byte
}

func indexBase(base *io.SectionReader) *baseIndex {
	x := &baseIndex{base: base, scratch: [2][]byte{make([]byte, 128<<10), make([]byte, 128<<10)}}
	for name, m := range members(base) {
		if len(x.members) == maxIndexed {
			break
		}
		position := len(x.members)
		x.members = append(x.members, m)
		for i, key := range nameKeys {
			if i == 0 || m.size > 0 {
				x.byName[i] = append(x.byName[i], nameHash(key(name))|uint64(position))
			}
		}
		if m.size > 0 {
			x.bySize = append(x.bySize, int32(position))
		}
	}
	for _, table := range x.byName {
		slices.Sort(table)
	}
	slices.SortFunc(x.bySize, func(a, b int32) int { return cmp.Compare(x.members[a].size, x.members[b].size) })
	return x
}

func nameHash(name string) uint64 { return uint64(crc32.ChecksumIEEE([]byte(name))) << 32 }

// named returns the member that is nearest in size among those whose name has the same key.
func (x *baseIndex) named(key int, name string, size int64) (best member, found bool) {
	const maxCandidates = 64
	hash, table := nameHash(nameKeys[key](name)), x.byName[key]
	first, _ := slices.BinarySearch(table, hash)
	distance := func(m member) int64 { return max(m.size-size, size-m.size) }
	for _, item := range table[first:min(first+maxCandidates, len(table))] {
		if item>>32 != hash>>32 {
			break
		}
		if m := x.members[uint32(item)]; !found || distance(m) < distance(best) {
			best, found = m, true
		}
	}
	return best, found
}

// identical returns a member with the same content as m of target, under any name.
func (x *baseIndex) identical(target *io.SectionReader, m member) (member, bool) {
	atLeast := func(size int64) int {
		i, _ := slices.BinarySearchFunc(x.bySize, size, func(i int32, size int64) int {
			return cmp.Compare(x.members[i].size, size)
		})
		return i
	}
	run := x.bySize[atLeast(m.size):atLeast(m.size+1)]
	if len(run) == 0 {
		return member{}, false
	}
	compare := func(i int32, fingerprint uint32) int { return cmp.Compare(x.members[i].fingerprint, fingerprint) }
	if x.members[run[0]].fingerprint == 0 {
		for _, i := range run {
			x.members[i].fingerprint = x.fingerprint(x.base, x.members[i])
		}
		slices.SortFunc(run, func(a, b int32) int { return compare(a, x.members[b].fingerprint) })
	}
	const maxCandidates = 16
	want := x.fingerprint(target, m)
	first, _ := slices.BinarySearchFunc(run, want, compare)
	for _, i := range run[first:min(first+maxCandidates, len(run))] {
		if old := x.members[i]; old.fingerprint == want && x.equal(target, m.content(), old.content(), m.size) {
			return old, true
		}
	}
	return member{}, false
}

// fingerprint hashes both ends of a member's content. It is never 0.
func (x *baseIndex) fingerprint(object *io.SectionReader, m member) uint32 {
	sample := x.scratch[0][:min(m.size, 32<<10)]
	_, _ = object.ReadAt(sample, m.content()) // A read error only makes a miss.
	sum := crc32.ChecksumIEEE(sample)
	if tail := m.size - int64(len(sample)); tail > 0 {
		_, _ = object.ReadAt(sample, m.content()+tail)
		sum = crc32.Update(sum, crc32.IEEETable, sample)
	}
	return sum | 1
}

// equal compares n bytes of the target with n bytes of the base.
func (x *baseIndex) equal(target *io.SectionReader, targetAt, baseAt, n int64) bool {
	for done := int64(0); done < n; {
		step := min(n-done, int64(len(x.scratch[0])))
		a, b := x.scratch[0][:step], x.scratch[1][:step]
		gotA, _ := target.ReadAt(a, targetAt+done)
		gotB, _ := x.base.ReadAt(b, baseAt+done)
		if gotA < len(a) || gotB < len(b) || !bytes.Equal(a, b) {
			return false
		}
		done += step
	}
	return true
}
