package durable_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store/durable"
)

func TestAFileIsReplacedWholeOrNotAtAll(t *testing.T) {
	dir := t.TempDir() + "/new/folders"
	rig.Check(t, durable.MkdirAll(dir, 0o755))
	expect := func(want string) {
		t.Helper()
		content, err := os.ReadFile(dir + "/file")
		rig.Check(t, err)
		rig.Equal(t, string(content), want)
	}
	rig.Check(t, durable.WriteFile(dir, dir+"/file", []byte("old"), 0o640))

	for _, commit := range []bool{false, true} {
		draft, err := durable.Create(dir, 0o640)
		rig.Check(t, err)
		_, err = draft.Write([]byte("new"))
		rig.Check(t, err)
		expect("old")

		if commit {
			rig.Check(t, draft.Commit(dir+"/file"))
		}
		draft.Discard()
	}

	expect("new")
	entries, err := os.ReadDir(dir)
	rig.Check(t, err)
	rig.Equal(t, len(entries), 1)
}
