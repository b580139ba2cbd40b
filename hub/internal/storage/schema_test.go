package storage

import (
	"os"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMigrationsApplyWhollyOrNotAtAll(t *testing.T) {
	options, released, repo := Options{Dir: rig.TempDir(t)}, migrations, Repo{"p", "r"}
	defer func() { migrations = released }()
	openWith := func(steps ...string) error {
		migrations = slices.Concat(released, steps)
		s, err := Open(t.Context(), options)
		if err != nil {
			return err
		}
		defer s.Close()
		return s.Set(t.Context(), repo, Entry{Name: "e"})
	}
	const step = `CREATE TABLE later (name KEYTEXT)`
	rig.Check(t, openWith())
	if openWith(step, `NONSENSE`) == nil {
		t.Fatal("a broken step passed")
	}
	rig.Check(t, openWith())

	rig.Check(t, os.WriteFile(options.Dir+"/serve.lock", nil, 0))
	if err := openWith(step); err == nil || !strings.Contains(err.Error(), "cannot tell whether") {
		t.Errorf("with a lock that cannot be tried: %v", err)
	}
	rig.Check(t, os.Remove(options.Dir+"/serve.lock"))

	rig.Check(t, openWith(step))
	rig.Check(t, openWith(step))
	if err := openWith(); err == nil || !strings.Contains(err.Error(), "use a newer karapace-hub") {
		t.Errorf("an older program on a newer index: %v", err)
	}
}
