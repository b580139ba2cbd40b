package deflate

import (
	"bytes"
	"compress/flate"
	"fmt"
	"math/rand/v2"
	"os/exec"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

const noLimit = 1 << 30

// sample mixes text, runs and noise, so that every kind of block and symbol occurs.
func sample(r *rand.Rand, size int) []byte {
	var data []byte
	for len(data) < size {
		switch r.IntN(40) {
		case 0:
			data = append(data, rig.Noise(r.Uint64(), r.IntN(size/2+1))...)
		case 1:
			data = append(data, make([]byte, r.IntN(2000))...)
		case 2, 3, 4:
			from := r.IntN(len(data) + 1)
			data = append(data, data[from:min(len(data), from+r.IntN(300))]...)
		default:
			data = fmt.Appendf(data, "line %d of %x\n", r.IntN(500), r.Uint32())
		}
	}
	return data
}

func deflated(t testing.TB, r *rand.Rand, data []byte) []byte {
	var out bytes.Buffer
	w, err := flate.NewWriter(&out, r.IntN(12)-2)
	rig.Check(t, err)
	for len(data) > 0 {
		n := 1 + r.IntN(len(data))
		_, err = w.Write(data[:n])
		rig.Check(t, err)
		rig.Check(t, w.Flush())
		data = data[n:]
	}
	rig.Check(t, w.Close())
	return out.Bytes()
}

// comesBack expands what it can of data, and checks the way back.
func comesBack(t testing.TB, data []byte, skip, limit int) Expansion {
	t.Helper()
	expansion := Expand(nil, data, skip, limit)
	if len(expansion.Tokens) > limit || expansion.End > 8*len(data) {
		t.Fatalf("%d bytes of tokens from %d bits are out of bounds", len(expansion.Tokens), expansion.End)
	}
	if expansion.End == 0 {
		return expansion
	}
	again, err := Compress(nil, expansion.Tokens)
	if err != nil || !bytes.Equal(again, data[:expansion.End/8]) {
		t.Fatalf("got %d other bytes for %d: %v", len(again), expansion.End/8, err)
	}
	// A decoder is given just these bytes, and must find the same tokens in them.
	if exact := Expand(nil, data[:(expansion.End+7)/8], skip, noLimit); !bytes.Equal(exact.Tokens, expansion.Tokens) {
		t.Fatal("the blocks alone give other tokens")
	}
	return expansion
}

// comesBackWhole goes through a stream in steps that start at any bit.
func comesBackWhole(t *testing.T, stream []byte, limit int) {
	t.Helper()
	for skip := 0; ; {
		expansion := comesBack(t, stream, skip, limit)
		if expansion.End == 0 {
			t.Fatalf("stuck with %d bytes left", len(stream))
		}
		stream, skip = stream[expansion.End/8:], expansion.End%8
		if expansion.Final {
			break
		}
	}
	if len(stream) > 1 {
		t.Fatalf("%d bytes are left after the final block", len(stream))
	}
}

func TestGosStreamsComeBackExactly(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 0))
		comesBackWhole(t, deflated(t, r, sample(r, 1<<r.IntN(19))), 100_000)
	}
}

func TestGzipsStreamsComeBackExactly(t *testing.T) {
	const header, trailer = 10, 8
	for seed, flag := range []string{"-1", "-6", "-9", "--rsyncable"} {
		for _, size := range []int{0, 30, 400_000} {
			gzip := exec.Command(rig.Require(t, "gzip"), "-n", flag)
			gzip.Stdin = bytes.NewReader(sample(rand.New(rand.NewPCG(uint64(seed), 1)), size))
			file, err := gzip.Output()
			rig.Check(t, err)
			comesBackWhole(t, file[header:len(file)-trailer], 150_000)
		}
	}
}

func TestDamagedStreamsComeBackAsFarAsTheyParse(t *testing.T) {
	r := rand.New(rand.NewPCG(2, 0))
	stream := deflated(t, r, sample(r, 4000))
	for range 2000 {
		damaged := bytes.Clone(stream[:1+r.IntN(len(stream))])
		damaged[r.IntN(len(damaged))] ^= 1 << r.IntN(8)
		comesBack(t, damaged, r.IntN(2)*r.IntN(8), 1+r.IntN(9000))
	}
}

func TestTheSecondSpellingOfTheLongestMatchIsLeftAlone(t *testing.T) {
	var codes huffman
	codes.assign(fixedLiteralLengths)
	for extra, parses := range map[int]bool{30: true, 31: false} {
		var w bitWriter
		w.write(1|fixedBlock<<1, 3)
		codes.encode(&w, 284, extra, 5)
		w.write(0, 5)
		codes.encode(&w, endOfBlock, 0, 0)
		w.pad()
		if got := comesBack(t, w.data, 0, noLimit).Final; got != parses {
			t.Errorf("with extra bits %d, parsing gave %v", extra, got)
		}
	}
}

func FuzzExpand(f *testing.F) {
	r := rand.New(rand.NewPCG(3, 0))
	for range 6 {
		f.Add(deflated(f, r, sample(r, 600)), uint8(0))
	}
	f.Fuzz(func(t *testing.T, data []byte, skip uint8) { comesBack(t, data, int(skip%8), 1<<16) })
}

func FuzzCompress(f *testing.F) {
	r := rand.New(rand.NewPCG(4, 0))
	for range 6 {
		f.Add(Expand(nil, deflated(f, r, sample(r, 600)), 0, noLimit).Tokens)
	}
	f.Fuzz(func(t *testing.T, tokens []byte) {
		// The costliest token is a match, with 48 bits for its three bytes.
		if data, _ := Compress(nil, tokens); len(data) > 2*len(tokens) {
			t.Fatalf("%d bytes of tokens gave %d", len(tokens), len(data))
		}
	})
}
