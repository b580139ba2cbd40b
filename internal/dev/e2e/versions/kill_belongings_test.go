package versions_test

import (
	"fmt"
	"os"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func (k *torture) rollbackWithWork() {
	if k.previous.id == "" || k.previous.base == k.now.base {
		return
	}
	k.work()
	target := k.previous
	k.previous = standing{} // Its changes make way, into a snapshot.

	done := k.kill("rollback with work", func() error {
		return wait(k.client.Rollback(k.Context(), "dev", string(target.id), dbusapi.RollbackOptions{KeepWork: true}))
	})
	if seen := k.observe(); done || seen != k.now {
		rig.Equal(k.T, seen, standing{id: seen.id, base: target.base, changes: k.now.changes})
		k.previous, k.now = k.now, seen
		k.requireLogged("rolled back", fmt.Sprint("dev@", seen.base))
	}
}

// volume adds or removes one. Its rows are in exactly one place at all times.
func (k *torture) volume() {
	if present := k.details("dev").Volumes; len(present) > 0 {
		rows := k.read(present[0].Dir + "/rows")
		done := k.kill("volume remove", func() error {
			return wait(k.client.RemoveVolume(k.Context(), "dev", "/db", dbusapi.JobOptions{}))
		})
		if left := k.details("dev").Volumes; len(left) > 0 {
			rig.Equal(k.T, fmt.Sprint(done, k.read(left[0].Dir+"/rows")), fmt.Sprint(false, rows))
		}
		return
	}

	rows := fmt.Sprint(k.random.Uint64())
	rig.WriteFiles(k.T, k.upper(), map[string]string{"db/rows": rows})
	done := k.kill("volume add", func() error {
		return wait(k.client.AddVolume(k.Context(), "dev", "/db", dbusapi.JobOptions{}))
	})

	added := k.details("dev").Volumes
	if len(added) == 0 {
		rig.Equal(k.T, fmt.Sprint(done, k.read(k.upper()+"/db/rows")), fmt.Sprint(false, rows))
		return
	}
	rig.Equal(k.T, k.read(added[0].Dir+"/rows"), rows)
	if _, err := os.Lstat(k.upper() + "/db/rows"); err == nil {
		k.Fatal("the rows are among the changes too, where a commit would take them")
	}
}

// rename shows that the history and the volumes are with whichever name the environment has afterwards.
func (k *torture) rename() {
	belongings := func(name string) string {
		return fmt.Sprint(len(k.details(name).Volumes), len(rig.JSON[[]dbusapi.Version](k.user, "log", name)))
	}
	before := belongings("dev")

	done := k.kill("rename", func() error {
		_, err := k.client.Rename(k.Context(), "dev", "other")
		return err
	})
	if name := *k.details(string(k.now.id)).Name; done || name != "dev" {
		rig.Equal(k.T, belongings("other"), before)
		k.user.Ctl("rename", "other", "dev")
	}
	rig.Equal(k.T, belongings("dev"), before)
	rig.Equal(k.T, k.observe(), k.now)
}
