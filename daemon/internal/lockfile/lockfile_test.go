package lockfile

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func randomLock(random *rand.Rand) Lock {
	words := []string{"g++", "lib.so-1", "a_b", "1:2.0~rc1+b2"}
	lock := Lock{BaseImage: "R&D \"é\"'s.tar", BaseDigest: BaseDigest(fmt.Sprintf("sha256:%064x", random.Uint64())), Architecture: "amd64"}

	for i := range random.IntN(4) {
		layer := Layer{Requested: []string{words[random.IntN(len(words))]}}
		for j := range random.IntN(5) {
			layer.Archives = append(layer.Archives, packages.Archive{
				Name: fmt.Sprint(words[random.IntN(3)], i, "-", j), Version: words[3], Arch: "all", Checksum: packages.Checksum{byte(random.Uint32())},
			})
		}
		lock.Layers = append(lock.Layers, layer)
	}
	return lock
}

func TestALockIsReadBackAsItWasWritten(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 200 {
		lock := randomLock(random)
		text, err := lock.Encode()
		rig.Check(t, err)

		for _, saved := range []string{string(text), "\xef\xbb\xbf" + strings.ReplaceAll(string(text), "\n", "\r\n")} {
			back, err := Parse([]byte(saved))
			if err != nil || !reflect.DeepEqual(back, lock) {
				t.Fatalf("%s\ngave %v, %v", saved, back, err)
			}
		}
	}
}

func TestTheOriginalsLockGivesOnlyHints(t *testing.T) {
	text, err := os.ReadFile("testdata/original.lock")
	rig.Check(t, err)

	lock, err := Parse([]byte(strings.Replace(string(text), "0.0.0-mock", "1:18.0-59", 1)))
	rig.Check(t, err)
	want := Lock{BaseImage: "ubuntu/24.04", Hints: []packages.Archive{{Name: "clang", Version: "1:18.0-59"}}}
	if !reflect.DeepEqual(lock, want) {
		t.Fatalf("got %v", lock)
	}
}

var (
	zeros   = strings.Repeat("0", 64)
	start   = "lock_version = 3\nbase_image_digest = 'sha256:" + zeros + "'\nrequested_packages = [['a']]\n"
	onePack = "[[resolved_packages]]\nname = 'a'\nversion = '1'\nsha256 = '" + zeros + "'\nlayer = 1\n"
)

func TestADamagedLockIsRefused(t *testing.T) {
	for text, want := range map[string]string{
		"":                        "no lock_version",
		"lock_version = '3'":      "line 1: the value is of the wrong type",
		"lock_version = 4":        "newer Karapace",
		"lock_version = 3":        "not a digest",
		start + "<<<<<<< HEAD":    "line 4",
		start + onePack + onePack: "lists a twice",
		start + strings.Replace(onePack, "layer = 1", "layer = 2", 1): "in layer 2",
		start + strings.Replace(onePack, "'a'", "'--a'", 1):           "not a package",
		start + strings.Replace(onePack, zeros, "00", 1):              "not a SHA-256",
		strings.Repeat("a.", maxKeys) + "a = 1":                       "more different keys than the limit",
		strings.Repeat("#", MaxSize+1):                                "over the limit",
	} {
		if _, err := Parse([]byte(text)); !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.200q\n got %v\nwant %s", text, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(start + onePack)
	f.Fuzz(func(t *testing.T, text string) {
		lock, err := Parse([]byte(text))
		if err != nil || lock.BaseDigest == "" {
			return
		}

		written, err := lock.Encode()
		rig.Check(t, err)
		back, err := Parse(written)
		rig.Check(t, err)
		rig.Equal(t, fmt.Sprint(back), fmt.Sprint(lock))
	})
}
