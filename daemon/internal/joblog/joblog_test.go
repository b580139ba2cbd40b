package joblog

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func finished(id dbusapi.JobID, summary string) dbusapi.JobProperties {
	result := dbusapi.VerifyResult{CheckedEnvs: 3, Problems: []dbusapi.Problem{{Path: "p"}}, Outcome: dbusapi.Outcome{Summary: summary}}
	return dbusapi.JobProperties{ID: id, State: dbusapi.JobSucceeded, Result: dbusapi.Marshal(result).(dbusapi.Dict)}
}

func TestTheNewestJobsComeBackWithTheirTypes(t *testing.T) {
	root := t.TempDir()
	rig.Check(t, os.MkdirAll(filepath.Join(root, "store/staging"), 0o700))
	rig.Check(t, Save(root, []dbusapi.JobProperties{finished("old", strings.Repeat("x", maxSize)), finished("new", "sound")}))

	jobs, err := Load(root)
	if err != nil || len(jobs) != 1 || jobs[0].ID != "new" {
		t.Fatalf("got %d jobs and %v", len(jobs), err)
	}
	for key, want := range map[string]string{"checked_envs": "t", "problems": "aa{sv}", "notes": "as"} {
		if got := jobs[0].Result[key].Signature().String(); got != want {
			t.Errorf("%s is of type %s", key, got)
		}
	}
}

func FuzzOnlyWhatWasWrittenIsRead(f *testing.F) {
	sound, err := encode([]dbusapi.JobProperties{finished("1", "sound")})
	rig.Check(f, err)
	f.Add(uint(40), byte(1))
	f.Fuzz(func(t *testing.T, at uint, flip byte) {
		data := append([]byte{}, sound...)
		data[at%uint(len(data))] ^= flip
		if _, err := decode(data); (err == nil) != (flip == 0) {
			t.Errorf("with %#x flipped: %v", flip, err)
		}
	})
}
