package packed

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

var unlimited = Limits{MaxAge: time.Hour, MaxBytes: math.MaxInt64}

// shelf is a store with versions of the name "dev", whose one object each is content(n).
type shelf struct {
	*testing.T
	*Locked
	st  *store.Store
	ids map[int]store.EnvID
}

func newShelf(t *testing.T) shelf {
	st, err := store.Open(t.Context(), rig.TempDir(t))
	rig.Check(t, err)
	t.Cleanup(func() { _ = st.Close() })

	locked, err := Of(st).Lock(t.Context())
	rig.Check(t, err)
	t.Cleanup(locked.Unlock)
	return shelf{t, locked, st, map[int]store.EnvID{}}
}

func content(n int) []byte { return slices.Concat(rig.Noise(0, 50_000), rig.Noise(uint64(n+1), 1000)) }

func (s shelf) begin() *store.Session {
	session, err := s.st.Begin()
	rig.Check(s, err)
	return session
}

// adopt gives the name to version n, as an import does.
func (s shelf) adopt(n int) store.Metadata {
	session := s.begin()
	defer session.Close()

	object, err := session.PutObject(content(n))
	rig.Check(s, err)
	base, err := session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, object))
	rig.Check(s, err)
	env, err := session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{})
	rig.Check(s, err)
	adoption, err := session.Adopt(env, store.Claim{Name: "dev"})
	rig.Check(s, err)

	s.ids[n] = env.ID
	return adoption.Environment
}

// update adopts version n, packs what is dropped against it, and collects.
func (s shelf) update(n int) {
	current := s.adopt(n)
	dropped, err := s.st.HistoryOnly()
	rig.Check(s, err)
	for _, env := range dropped {
		rig.Check(s, s.Pack(s.Context(), env, current, PackOptions{}))
	}
	s.collect()
}

func (s shelf) collect() {
	_, err := s.st.GC(s.Context(), store.GCOptions{Outside: func() (store.OutsideClaims, error) { return s.Claims(Expired{}) }})
	rig.Check(s, err)
}

func (s shelf) revive(n int) error {
	session := s.begin()
	defer session.Close()
	if _, err := s.Revive(s.Context(), session, s.ids[n], ReviveOptions{}); err != nil {
		return err
	}

	object, err := session.OpenObject(store.Sum(content(n)))
	rig.Check(s, err)
	defer object.Close()
	if got, err := io.ReadAll(object); err != nil || !bytes.Equal(got, content(n)) {
		s.Fatalf("version %d came back wrong (%v)", n, err)
	}
	return nil
}

func (s shelf) packedVersions() (numbers []int) {
	listing, err := s.st.List()
	rig.Check(s, err)
	versions, err := s.Versions(listing)
	rig.Check(s, err)
	for n, id := range s.ids {
		if slices.ContainsFunc(versions, func(version Version) bool { return version.ID() == id }) {
			numbers = append(numbers, n)
		}
	}
	slices.Sort(numbers)
	return numbers
}

func (s shelf) problems() []store.Problem {
	_, problems, err := s.Verify(s.Context())
	rig.Check(s, err)
	return problems
}

func TestEveryVersionComesBackWhateverTheOrderOfUpdatesAndRollbacks(t *testing.T) {
	for seed := range uint64(3) {
		s, random := newShelf(t), rand.New(rand.NewPCG(seed, 0))
		for range 10 {
			n := random.IntN(4)
			isPacked := slices.Contains(s.packedVersions(), n)
			switch choice := random.IntN(4); {
			case isPacked && choice == 0:
				rig.Check(t, s.Remove(s.ids[n]))
				s.collect()
			case isPacked && choice == 1:
				rig.Check(t, s.revive(n))
				s.update(n)
			default:
				s.update(n) // As a pull would, even of a version that is packed.
			}
			rig.Equal(t, len(s.problems()), 0)
		}
		for _, n := range s.packedVersions() {
			rig.Check(t, s.revive(n))
		}
	}
}

func TestADamagedDeltaIsNamedAndCostsOnlyOlderVersions(t *testing.T) {
	for _, offset := range []int{0, 40, 200} { // its magic, its base and its frames
		s := newShelf(t)
		for n := range 4 {
			s.update(n)
		}
		path := s.deltaPath(store.Sum(content(1)))
		data, err := os.ReadFile(path)
		rig.Check(t, err)
		data[offset] ^= 1
		rig.Check(t, os.WriteFile(path, data, 0o600))
		s.collect()

		problems := s.problems()
		if len(problems) != 1 || problems[0].Path != path || len(problems[0].Affects) != 2 {
			t.Fatalf("byte %d: found %+v", offset, problems)
		}
		if err := s.revive(0); !errors.Is(err, store.ErrIntegrity) || !strings.Contains(err.Error(), path) {
			t.Fatalf("byte %d: %v", offset, err)
		}

		_, err = s.Repair(t.Context(), problems[0])
		rig.Check(t, err)
		rig.Equal(t, fmt.Sprint(s.packedVersions(), s.problems()), "[2] []")
		rig.Check(t, s.revive(2))
	}
}

func TestARebuildBesideAnUnpackingLeavesNoWrongBytes(t *testing.T) {
	for _, isRootDamaged := range []bool{false, true} {
		s := newShelf(t)
		s.update(0)
		s.update(1)
		if isRootDamaged {
			root := "store/objects/" + store.Sum(content(1)).String()
			rig.WriteFiles(t, s.st.Root(), map[string]string{root: string(rig.Noise(9, len(content(1))))})
		}

		session := s.begin()
		_, err := s.Revive(t.Context(), session, s.ids[0], ReviveOptions{UnpackAs: "dev"})
		rig.Equal(t, session.PartialSize(store.Sum(content(0))), 0)
		session.Close()

		rig.Equal(t, errors.Is(err, store.ErrIntegrity), isRootDamaged)
		rig.Equal(t, err == nil, !isRootDamaged)
	}
}

func TestADamagedObjectIsNeitherPackedNorABase(t *testing.T) {
	for _, damaged := range []int{0, 1} {
		s := newShelf(t)
		s.adopt(0)
		current := s.adopt(1)
		rig.WriteFiles(t, s.st.Root(), map[string]string{"store/objects/" + store.Sum(content(damaged)).String(): string(content(9))})

		dropped, _ := s.st.HistoryOnly()
		if err := s.Pack(t.Context(), dropped[0], current, PackOptions{}); !errors.Is(err, store.ErrIntegrity) {
			t.Fatalf("with version %d damaged: %v", damaged, err)
		}
		rig.Equal(t, s.Size(), 0)
	}
}

func TestTheOldestVersionsExpireFirst(t *testing.T) {
	s := newShelf(t)
	for n := range 4 {
		s.update(n)
	}
	expire := func(limits Limits, dryRun bool) string {
		expired, err := s.Expire(limits, nil, dryRun)
		rig.Check(t, err)
		return fmt.Sprint(len(expired.Versions), s.packedVersions())
	}

	rig.Equal(t, expire(unlimited, false), "0 [0 1 2]")
	rig.Equal(t, expire(Limits{}, true), "3 [0 1 2]")
	rig.Equal(t, expire(Limits{MaxAge: time.Hour, MaxBytes: 3000}, false), "1 [1 2]")

	// Once the current version is gone, its object is history's to count.
	_, err := s.st.Remove("dev", false)
	rig.Check(t, err)
	s.collect()
	rig.Equal(t, len(s.problems()), 0)
	rig.Equal(t, expire(Limits{MaxAge: time.Hour, MaxBytes: 3000}, false), "2 []")
	rig.Equal(t, s.Size(), 0)
}

func TestLimitsAreReadAsPeopleSaveThem(t *testing.T) {
	read := func(text string) (Limits, error) {
		return ReadLimits(rig.WriteFiles(t, rig.TempDir(t), map[string]string{LimitsFile: text}))
	}

	limits, err := read("\ufeffmax_size = \"500 mb\"\r\n")
	rig.Check(t, err)
	rig.Equal(t, limits, Limits{MaxAge: 30 * 24 * time.Hour, MaxBytes: 500e6})
	for text, mention := range map[string]string{`max_age = "soon"`: "max_age", `max_size = "big"`: "max_size", `keep = 1`: "keep"} {
		if _, err := read(text); !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), mention) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func FuzzParseRecord(f *testing.F) {
	f.Add([]byte(`{"metadata":{},"layers":{},"objects":[""],"plain_bytes":1}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		version, err := parseRecord(store.EnvID{}, slices.Concat([]byte(store.Sum(body).String()+"\n"), body))
		if err != nil {
			return
		}
		data, err := version.encode()
		rig.Check(t, err)
		_, err = parseRecord(store.EnvID{}, data)
		rig.Check(t, err)
	})
}
