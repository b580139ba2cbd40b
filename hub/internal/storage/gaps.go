package storage

import (
	"context"
	"maps"
	"slices"
)

// Gap is an entry that another needs and that is not there. Only the protocol can
// tell whether that is damage: some parts are optional, and a replica fetches on demand.
type Gap struct {
	// Name is the absent entry, and Parent the one that names it in its Needs.
	Name   string
	Parent Entry
	// UsedBy names the tags and versions that lead to Parent, as in Damage.
	UsedBy []string
}

// Gaps returns what the tags and versions of a protocol lack.
func (r Reader) Gaps(ctx context.Context, protocol Protocol) ([]Gap, error) {
	repos, err := r.allRepos(ctx)
	if err != nil {
		return nil, err
	}

	var gaps []Gap
	for _, repo := range repos {
		if repo.Protocol != protocol {
			continue
		}

		entries, err := r.List(ctx, repo, Range{})
		if err != nil {
			return nil, err
		}
		gaps = append(gaps, gapsIn(entries)...)
	}
	return gaps, nil
}

func gapsIn(entries []Entry) (gaps []Gap) {
	graph := graphOf(entries)

	// users lists, for each entry that lacks something, the tags and versions that lead to it.
	users := map[string][]string{}
	for _, root := range entries {
		if root.Life != Tag && root.Life != Version {
			continue
		}

		for _, name := range append(graph.neededBy(root), root.Name) {
			if len(graph.absentNeeds(name)) > 0 {
				users[name] = append(users[name], root.Repo.String()+" "+root.Name)
			}
		}
	}

	for _, parent := range slices.Sorted(maps.Keys(users)) {
		for _, name := range graph.absentNeeds(parent) {
			gaps = append(gaps, Gap{Name: name, Parent: graph[parent], UsedBy: users[parent]})
		}
	}
	return gaps
}

func (g graph) absentNeeds(parent string) (names []string) {
	for _, name := range g[parent].Needs {
		if _, present := g[name]; !present && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}
