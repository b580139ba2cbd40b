package idmap

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestRangesOfOneOwner(t *testing.T) {
	const file = "other:1000:10\r\nme:100000:65536\r\n# a comment\n1000:300000:5\nme:100100:5\nme:x:1\nme:900:200\nme:4294967290:10\nme:7:0"
	want := Map{{0, 1000, 1}, {1, 100000, 65536}, {65537, 300000, 5}}
	if got := parseRanges(file, 1000, "me", "1000"); !slices.Equal(got, want) {
		t.Fatalf("got\n%vwant\n%v", got, want)
	}
}

// translate looks an id up as the kernel does.
func (m Map) translate(inside uint32) (outside uint32, found bool) {
	for _, extent := range m {
		if inside >= extent.Inside && inside-extent.Inside < extent.Count {
			return extent.Outside + inside - extent.Inside, true
		}
	}

	return 0, false
}

func TestNestedMapSwapsOneIDAndItsInverseUndoesThat(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		first := 1 + random.Uint32N(9)
		session := Map{{0, 1000, 1}, {1, 2000, first}, {1 + first, 3000, 1 + random.Uint32N(9)}}
		user := random.Uint32N(session.Size())
		nested := session.Nested(user)

		for id := range session.Size() {
			want := id
			switch id {
			case user:
				want = 0
			case 0:
				want = user
			}

			got, found := nested.translate(id)
			back, _ := nested.Inverse().translate(got)
			if !found || got != want || back != id {
				t.Fatalf("for user %d, %d becomes %d and then %d in\n%v", user, id, got, back, nested)
			}
		}
	}
}

func FuzzRanges(f *testing.F) {
	f.Add("me:100000:65536\nme:100001:1\n")
	f.Fuzz(func(t *testing.T, text string) {
		m := parseRanges(text, 1000, "me")
		for i, extent := range m {
			_, overlaps := m[:i].Inverse().translate(extent.Outside)
			if overlaps || extent.Count == 0 || i > maxRanges {
				t.Fatalf("the kernel would refuse\n%v", m)
			}
		}
	})
}
