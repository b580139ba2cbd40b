package volumes

import (
	"errors"
	"fmt"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestAVolumeHoldsDataAndNothingOfTheSystem(t *testing.T) {
	for text, want := range map[string]string{
		"/var/lib/postgresql/": "/var/lib/postgresql", "/srv/../data": "/data", "/usr/local/pg": "/usr/local/pg",
		"/etc/postgresql": "/etc/postgresql", "/devices": "/devices",
		"data": "", "/": "", "/var": "", "/usr": "", "/dev/shm": "", "/a\nb": "", "/a\xff": "",
	} {
		got, err := ParsePath(text)
		if got != want || (err == nil) != (want != "") {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestAVolumeFollowsItsNameAndADamagedOneIsNotPassedOver(t *testing.T) {
	root := t.TempDir()
	set := In(root)
	staged := rig.WriteFiles(t, root+"/store/staging/new", map[string]string{"upper/data/row": "1"})
	_, err := set.Add(staged, "dev", "/data", store.EnvID{1})
	rig.Check(t, err)

	for range 2 {
		rig.Check(t, set.Move("dev", "work"))
	}
	found, err := set.Of("dev", "work")
	rig.Check(t, err)
	from, _ := found[0].Arriving()
	rig.Equal(t, fmt.Sprintln(len(found), found[0].Name, found[0].Path, from[0]), "1 work /data 1\n")

	rig.WriteFiles(t, found[0].Dir, map[string]string{pathFile: "/dat"})
	_, err = set.Of("work")
	rig.Equal(t, errors.Is(err, store.ErrIntegrity), true)

	rig.Check(t, set.Discard(found[0]))
	set.EmptyTrash()
	left, _ := filepath.Glob(root + "/*/*/*")
	rig.Equal(t, len(left), 0)
}
