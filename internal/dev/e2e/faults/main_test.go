// Package faults_test shows that nothing is lost to a kill, a power cut or a full disk.
package faults_test

import (
	"context"
	"fmt"
	"os"
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) {
	os.Exit(rig.Main(m, rig.Setup{Programs: []string{"karapaced", "karapacectl", "karapace-hub"}}))
}

// tree makes version n of a family of trees that share most of their files.
func tree(t *testing.T, family, n int) string {
	files := map[string]string{"version": fmt.Sprint(family, n)}
	for i := range 12 {
		seed := uint64(1000*family + i)
		if i == n {
			seed += 100
		}
		files[fmt.Sprintf("dir%d/file%d", i%3, i)] = string(rig.Noise(seed, 40_000))
	}
	return rig.WriteFiles(t, rig.TempDir(t), files)
}

func wait[R any](job *dbusapi.Job[R], err error) error {
	if err == nil {
		_, err = job.Wait(context.Background(), nil)
	}
	return err
}
