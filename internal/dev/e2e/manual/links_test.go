package manual_test

import (
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	codeBlock = regexp.MustCompile("(?s)```.*?```")
	link      = regexp.MustCompile(`\]\(([^):]*)\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInSlug = regexp.MustCompile(`[^a-z0-9 _-]`)
)

func prose(page string) string { return codeBlock.ReplaceAllString(files[page], "") }

func anchors(page string) (slugs []string) {
	for _, match := range heading.FindAllStringSubmatch(prose(page), -1) {
		words := notInSlug.ReplaceAllString(strings.ToLower(match[1]), "")
		slugs = append(slugs, strings.ReplaceAll(words, " ", "-"))
	}
	return slugs
}

func TestEachLinkLeadsSomewhere(t *testing.T) {
	for page := range files {
		for _, match := range link.FindAllStringSubmatch(prose(page), -1) {
			file, anchor, _ := strings.Cut(match[1], "#")
			target := page
			if file != "" {
				target = path.Join(path.Dir(page), file)
			}

			if _, found := files[target]; !found || anchor != "" && !slices.Contains(anchors(target), anchor) {
				t.Errorf("%s links to %s", page, match[1])
			}
		}
	}
}

func TestTheIndexHasEachPage(t *testing.T) {
	for page := range files {
		name, inManual := strings.CutPrefix(page, "docs/")
		if inManual && strings.HasSuffix(name, ".md") && name != "README.md" && !strings.Contains(files["docs/README.md"], "("+name+")") {
			t.Errorf("docs/README.md lacks %s", name)
		}
	}
}
