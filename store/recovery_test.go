package store_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

const originalDev = "1705cc87de7704bb36b06871c8e71cd9c4032a9c8f6842467fcedeccbfc168c1"

func TestTheOriginalsLogIsRolledBack(t *testing.T) {
	root := originalStore(t)
	id, _ := store.ParseEnvID(originalDev)
	data, _ := os.ReadFile(root + "/store/metadata/" + originalDev)
	env, err := store.ParseMetadata(id, data)
	rig.Check(t, err)
	env.State = store.Running
	files := map[string]string{"store/metadata/" + originalDev: string(env.Encode()), "store/wal/junk.json": "{", "store/staging/restore-x/a": "left"}
	for _, name := range []string{"remove-dir/20261218200459176", "remove-file/20261218200459182", "reset-state/20261218200459190"} {
		entry := fixtures.Read(t, "original/wal/"+name+"-e8a0ea80.json")
		files["store/wal/"+filepath.Base(name)+".json"] = strings.ReplaceAll(string(entry), "/STORE", root)
	}
	s := openStore(t, rig.WriteFiles(t, root, files))
	for _, gone := range []string{"env/" + originalDev, "store/layers/7dad9521d600f7ebf431acad666729176f0c522d43e23cc83695c1eb12fda4eb"} {
		if _, err := os.Stat(filepath.Join(root, gone)); err == nil {
			t.Errorf("%s is still there", gone)
		}
	}
	if env, err := find(t, s, "dev"); err != nil || env.State != store.Built {
		t.Errorf("dev is %s (%v)", env.State, err)
	}
	rig.SameLines(t, nil, append(names(s, "store/wal"), names(s, "store/staging")...))
}

func TestRecoveryRemovesNothingOutsideTheDataFolders(t *testing.T) {
	parent := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"outside/victim": "1", "root-sibling/victim": "1", "root/env/id/upper/work": "1"})
	root := parent + "/root"
	rig.Check(t, openStore(t, root).Close())
	rig.Check(t, os.Symlink(parent+"/outside", root+"/env/link"))
	before := rig.DescribeTree(t, parent)
	for i, path := range []string{
		parent + "/outside", root + "-sibling/victim", root + "/env/../../outside", root + "/env/link/victim", "../outside", "env/id",
		root, root + "/env", root + "/env/", root + "/store", root + "/store/version", root + "/store/.lock", "",
	} {
		entry := fmt.Sprintf(`{"op_id":"x","kind":"Build","env_id":"gc","timestamp":"","rollback_steps":[{"RemoveDir":%q},{"RemoveFile":%[1]q}]}`, path)
		rig.WriteFiles(t, root, map[string]string{fmt.Sprintf("store/wal/%d.json", i): entry})
	}
	openStore(t, root)
	rig.SameLines(t, before, rig.DescribeTree(t, parent))
}

func TestANameMoveThatWasCutShortIsFinished(t *testing.T) {
	s := newStore(t)
	old := add(t, s, "dev", "1").Environment
	newer := add(t, s, "dev", "2").Environment
	rig.Check(t, s.Close())
	// As after a crash between the new record and the old one's change.
	s = openStore(t, rig.WriteFiles(t, s.Root(), map[string]string{
		"store/metadata/" + old.ID.String(): string(old.Encode()),
		"store/wal/1.json":                  fmt.Sprintf(`{"op_id":"1","kind":"Rebuild","env_id":"%s","timestamp":"","rollback_steps":[]}`, newer.ID),
	}))
	if env, err := find(t, s, "dev"); err != nil || env.ID != newer.ID {
		t.Fatalf("dev is %s (%v)", env.ID, err)
	}
}

func TestASecondOpenerIsToldWhoHoldsTheLock(t *testing.T) {
	s := newStore(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := store.Open(ctx, s.Root())
	wantError(t, err, store.ErrLocked, fmt.Sprintf("(pid %d)", os.Getpid()))
}

func TestOtherVersionsAreRefusedAtEveryAccess(t *testing.T) {
	for content, mention := range map[string]string{`{"format_version": 1}`: "cannot be migrated", `{"format_version": 3}`: "upgrade", "": "damaged"} {
		s := newStore(t)
		rig.WriteFiles(t, s.Root(), map[string]string{"store/version": content})
		_, err := s.Begin()
		wantError(t, err, store.ErrIntegrity, mention)
		rig.Check(t, s.Close())
		_, err = store.Open(t.Context(), s.Root())
		wantError(t, err, store.ErrIntegrity, mention)
	}
}
