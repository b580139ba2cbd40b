package builder

import (
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestEachFileOfARecipeCounts(t *testing.T) {
	const config = ".devcontainer/devcontainer.json"
	files := map[string]string{
		"docker.toml":                "manifest_version = 1\n[base]\nimage = './ci/Dockerfile'\n",
		"dev.toml":                   "manifest_version = 1\n[base]\nimage = '" + config + "'\n",
		config:                       "\ufeff{ // ours\r\n\"build\": {\"dockerfile\": \"Dockerfile\",},}",
		".devcontainer.json":         `{"dockerComposeFile": ["compose.yaml"]}`,
		"ci/Dockerfile":              "FROM a\n",
		".devcontainer/Dockerfile":   "FROM a\n",
		"compose.yaml":               "services: {}\n",
		".devcontainer/not-named.sh": "\n",
	}

	for _, c := range []struct {
		file, changed string
		counts        bool
	}{
		{"docker.toml", "ci/Dockerfile", true}, {"docker.toml", ".devcontainer/Dockerfile", false},
		{"dev.toml", config, true}, {"dev.toml", ".devcontainer/Dockerfile", true},
		{config, ".devcontainer/Dockerfile", true}, {config, ".devcontainer/not-named.sh", false},
		{".devcontainer.json", "compose.yaml", true},
	} {
		folder := rig.WriteFiles(t, t.TempDir(), files)
		before := recipeOf(folder, c.file)
		rig.WriteFiles(t, folder, map[string]string{c.changed: files[c.changed] + " "})
		after := recipeOf(folder, c.file)
		if (after.whole != before.whole) != c.counts || after.top != before.top {
			t.Errorf("%s, after a change of %s: %v, then %v", c.file, c.changed, before, after)
		}
	}
}
