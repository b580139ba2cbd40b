package bundle

import (
	"os"
	"path/filepath"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

// OpenSSL has named the links in this machine's folder, and its authorities spell their names in many ways.
func TestHashesAreOpenSSLs(t *testing.T) {
	links, _ := filepath.Glob("/etc/ssl/certs/????????.0")
	checked := 0
	for _, link := range links {
		text, _ := os.ReadFile(link)
		if all := Hash(string(text)); len(all) == 1 {
			rig.Equal(t, all[0].Hash+".0", filepath.Base(link))
			checked++
		}
	}

	if len(links) == 0 {
		rig.Unavailable(t, "ca-certificates is not installed")
	}
	if checked < len(links)*9/10 {
		t.Fatalf("only %d of %d were read", checked, len(links))
	}
}
