package packages

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
)

func (m *manager) Resolve(ctx context.Context, sys System, requests []string, preferred []Archive) ([]Archive, error) {
	newest, err := m.resolve(ctx, sys, requests)
	if err != nil {
		return nil, err
	}
	pins, err := m.pinsFor(ctx, sys, newest, preferred)
	if err != nil || len(pins) == 0 {
		return newest, err
	}

	// A bare name beside its pin would ask for the newest version as well.
	requests = slices.DeleteFunc(slices.Clone(requests), func(name string) bool { return pins[name] != nil })
	for _, name := range slices.Sorted(maps.Keys(pins)) {
		requests = append(requests, pins[name]...)
	}
	older, err := m.resolve(ctx, sys, requests)
	if _, refused := errors.AsType[*CommandError](err); refused {
		return newest, nil // Those versions no longer go together.
	}
	return older, err
}

// pinsFor returns, by name, a request for each preferred version that differs from the chosen one and is still offered.
func (m *manager) pinsFor(ctx context.Context, sys System, chosen, preferred []Archive) (map[string][]string, error) {
	// Packages of one source share a version and need each other at exactly that, so they go back together.
	byName, byVersion := map[string]string{}, map[string]string{}
	for _, old := range preferred {
		byName[old.Name] = old.Version
	}
	var names []string
	for _, archive := range chosen {
		if version := byName[archive.Name]; version != "" && version != archive.Version {
			byVersion[archive.Version] = version
		}
		names = append(names, archive.Name)
	}
	if len(byVersion) == 0 {
		return nil, nil
	}

	offered, err := m.offers(ctx, sys, names)
	pins := map[string][]string{}
	for _, archive := range chosen {
		version := cmp.Or(byName[archive.Name], byVersion[archive.Version])
		if version != archive.Version && slices.Contains(offered[archive.Name], version) {
			archive.Version = version
			pins[archive.Name] = append(pins[archive.Name], m.pin(archive))
		}
	}
	return pins, err
}

func (m *manager) resolve(ctx context.Context, sys System, requests []string) ([]Archive, error) {
	if err := checkRequests(requests); err != nil {
		return nil, err
	}
	dir, err := sys.newFolder("archives-")
	if err != nil {
		return nil, err
	}

	output := &boundedText{}
	command := withArchives(m.command(m.download, requests), dir, false)
	if m.identify == nil {
		command.Stdout = output // It is a list to parse; the others print their progress.
	}
	if err := sys.Run(ctx, command); err != nil {
		if sys.Output != nil {
			_, _ = io.WriteString(sys.Output, output.text.String()) // apt explains a conflict there.
		}
		return nil, err
	}

	var archives []Archive
	if m.identify == nil {
		archives, err = parseURIs(output.text.String())
	} else {
		archives, err = m.archivesIn(dir)
		for i := 0; i < len(archives) && err == nil; i++ {
			err = m.identify(&archives[i])
		}
	}
	slices.SortFunc(archives, func(a, b Archive) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), strings.Compare(a.Arch, b.Arch))
	})
	return archives, err
}

func (m *manager) Fetch(ctx context.Context, sys System, pins []Archive) ([]Archive, error) {
	if len(pins) == 0 {
		return nil, nil
	}

	var requests []string
	for _, pin := range pins {
		requests = append(requests, m.pin(pin))
	}
	if err := checkRequests(requests); err != nil {
		return nil, err
	}
	dir, err := sys.newFolder("archives-")
	if err != nil {
		return nil, err
	}
	if err := sys.Run(ctx, withArchives(m.command(m.downloadExactly, requests), dir, false)); err != nil {
		return nil, cmp.Or(m.withdrawn(ctx, sys, pins), err)
	}

	files, err := m.archivesIn(dir)
	if err != nil {
		return nil, err
	}

	fetched := slices.Clone(pins)
	var altered []string
	for i, pin := range pins {
		at := slices.IndexFunc(files, func(file Archive) bool { return file.Checksum == pin.Checksum })
		if at < 0 {
			altered = append(altered, fmt.Sprintf("%s %s with the checksum %.12s", pin.Name, pin.Version, pin.Checksum))
			continue
		}
		fetched[i].Path = files[at].Path
	}
	if len(altered) > 0 {
		return nil, &UnavailableError{Names: altered}
	}
	return fetched, nil
}

// withdrawn returns an error that names the pins that the repositories no longer have, if there are any.
func (m *manager) withdrawn(ctx context.Context, sys System, pins []Archive) error {
	var names, gone []string
	for _, pin := range pins {
		names = append(names, pin.Name)
	}
	offered, err := m.offers(ctx, sys, names)
	if err != nil {
		return nil //nolint:nilerr // The download's own error says more.
	}

	for _, pin := range pins {
		if !slices.Contains(offered[pin.Name], pin.Version) {
			gone = append(gone, pin.Name+" "+pin.Version)
		}
	}
	if len(gone) == 0 {
		return nil
	}
	return &UnavailableError{Names: gone}
}
