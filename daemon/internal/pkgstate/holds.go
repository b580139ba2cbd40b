package pkgstate

import (
	"context"
	"fmt"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
	"karapace.org/karapace/daemon/internal/stranding"
)

// lockFiles are where the managers other than apt name the packages that must not change, with wildcards.
var lockFiles = map[string]*regexp.Regexp{
	dnf4Locks:          regexp.MustCompile(`(?m)^(?:\d+:)?([^#!\s]\S*)-[^-\s]+-[^-\s]+$`),
	dnf5Locks:          regexp.MustCompile(`(?m)^name\s*=\s*"([^"]+)"`),
	zypperLocks:        regexp.MustCompile(`(?m)^solvable_name:(.*)$`),
	"/etc/pacman.conf": regexp.MustCompile(`(?m)^\s*IgnorePkg\s*=([^#\n]*)`),
}

// heldIn returns the keys of the installed packages that must stay at their versions.
func (s *State) heldIn(side Side) map[string]bool {
	var patterns []string
	for name, entry := range lockFiles {
		for _, match := range entry.FindAllStringSubmatch(s.reader.Text(side.Tree, name), -1) {
			patterns = append(patterns, strings.Fields(match[1])...)
		}
	}
	stanzas := s.dpkgStanzas(side.Tree)

	held := map[string]bool{}
	for _, p := range side.Installed {
		locked := slices.ContainsFunc(patterns, func(pattern string) bool {
			matched, _ := path.Match(pattern, p.Name) // One that is malformed holds nothing.
			return matched
		})
		if locked || strings.Contains(stanzas[p.Name+":"+p.Arch], "\nStatus: hold ") {
			held[p.Key()] = true
		}
	}
	return held
}

func (s *State) surveyPackages(before, after Side, without []string) {
	old, heldBefore, heldAfter := packages.ByKey(before.Installed), s.heldIn(before), s.heldIn(after)

	for _, p := range after.Installed {
		key := p.Key()
		if slices.Contains(without, key) {
			continue
		}

		switch {
		case heldAfter[key] && (!heldBefore[key] || old[key].Version != p.Version):
			s.holds = append(s.holds, p)
		case heldBefore[key] && !heldAfter[key]:
			s.released = append(s.released, key)
		}
		// Installing a held version marks it as asked for.
		if !p.Requested && (old[key].Requested || slices.Contains(s.holds, p)) {
			s.demoted = append(s.demoted, key)
		}
	}
}

// installHolds brings back the version of each package that the user holds.
func (s *State) installHolds(
	ctx context.Context, m packages.Manager, sys packages.System,
) (settled []string, err error) {
	installed, err := m.Installed(ctx, sys)
	if err != nil {
		return nil, err
	}
	present := packages.ByKey(installed)

	released := slices.DeleteFunc(slices.Clone(s.released), func(key string) bool { return present[key].Name == "" })
	if err := markWithApt(ctx, m, sys, "unhold", released); err != nil {
		return nil, err
	}

	var differing []packages.Package
	for _, p := range s.holds {
		if present[p.Key()].Version != p.Version {
			differing = append(differing, p)
		}
	}
	if err := s.installVersions(ctx, m, sys, differing); err != nil {
		return nil, err
	}

	if installed, err = m.Installed(ctx, sys); err != nil {
		return nil, err
	}
	now := packages.ByKey(installed)
	for _, p := range s.holds {
		if now[p.Key()].Version != p.Version {
			continue
		}
		settled = append(settled, p.Key())
		if offered := present[p.Key()].Version; offered != "" && offered != p.Version {
			s.HeldBack = append(s.HeldBack, fmt.Sprintf("%s %s (the new version has %s)", p.Key(), p.Version, offered))
		}
	}
	return settled, markWithApt(ctx, m, sys, "hold", settled)
}

// installVersions tries all together, since they may need each other, and then each alone.
func (s *State) installVersions(
	ctx context.Context, m packages.Manager, sys packages.System, list []packages.Package,
) error {
	if len(list) == 0 {
		return nil
	}
	dir, err := os.MkdirTemp(sys.Dir, "held-")
	if err != nil {
		return err
	}

	versions := make([]packages.Archive, len(list))
	for i, p := range list {
		versions[i] = packages.Archive{Name: p.Name, Version: p.Version, Arch: p.Arch}
		if m.Name() == "apt" {
			versions[i].Path = fmt.Sprintf("%s/%d.deb", dir, i)
			if err := s.repack(p, versions[i].Path); err != nil {
				return fmt.Errorf("pack your %s %s: %w", p.Key(), p.Version, err)
			}
		}
	}

	if done, err := m.InstallVersions(ctx, sys, versions); done || err != nil || len(versions) == 1 {
		return err
	}
	for i := range versions {
		if _, err := m.InstallVersions(ctx, sys, versions[i:i+1]); err != nil {
			return err
		}
	}
	return nil
}

// checkHolds holds each package at the version that it has come to have, and reports those that have moved.
func (s *State) checkHolds(ctx context.Context, m packages.Manager, sys packages.System) error {
	installed, err := m.Installed(ctx, sys)
	if err != nil {
		return err
	}
	present := packages.ByKey(installed)

	var moved []string
	for _, p := range s.holds {
		now := present[p.Key()].Version
		if now == p.Version {
			continue
		}

		outcome := "be gone"
		if now != "" {
			outcome, moved = "be "+now, append(moved, p.Key())
		}
		s.Stranded = append(s.Stranded, stranding.Item{
			Kind: stranding.Hold, Subject: p.Key(),
			Message: fmt.Sprintf("you hold %s at %s, which cannot be installed on the new version; it would %s",
				p.Key(), p.Version, outcome),
			Advice: "end the hold, or hold what depends on that version too, or add a repository that has it",
		})
	}
	return markWithApt(ctx, m, sys, "hold", moved)
}

// markWithApt does nothing for the other managers, whose locks are in files that follow by themselves.
func markWithApt(ctx context.Context, m packages.Manager, sys packages.System, mark string, keys []string) error {
	if m.Name() != "apt" || len(keys) == 0 {
		return nil
	}
	return sys.Run(ctx, packages.Command{Args: slices.Concat([]string{"apt-mark", mark, "--"}, keys), NoNetwork: true})
}

// dpkgStanzas returns the paragraphs of dpkg's status by NAME:ARCH.
func (s *State) dpkgStanzas(tree *filetree.Tree) map[string]string {
	stanzas := map[string]string{}
	for paragraph := range strings.SplitSeq(s.reader.Text(tree, "/var/lib/dpkg/status"), "\n\n") {
		paragraph = "\n" + strings.Trim(paragraph, "\n") + "\n"
		stanzas[field(paragraph, "Package")+":"+field(paragraph, "Architecture")] = paragraph
	}
	return stanzas
}

// field returns the first line of a field.
func field(paragraph, name string) string {
	_, rest, _ := strings.Cut(paragraph, "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\n")
	return strings.TrimSpace(value)
}
