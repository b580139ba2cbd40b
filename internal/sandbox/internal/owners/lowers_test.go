package owners

import (
	"os"
	"testing"
)

// A step's session may still be starting when the daemon after a killed one empties staging.
func TestAFolderThatWasRemovedIsNotMadeAgain(t *testing.T) {
	removed := t.TempDir() + "/removed"

	if _, err := applyToLowers(removed+"/"+copiesDir, []string{t.TempDir()}, 0); err == nil {
		t.Error("it went on without its folder")
	}
	if _, err := os.Stat(removed); err == nil {
		t.Error("the folder is back")
	}
}
