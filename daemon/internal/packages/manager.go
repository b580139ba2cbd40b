package packages

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/internal/packagedb"
)

// dialect is all in which one manager differs from the others. A command line takes its packages at the end.
type dialect struct {
	name inventory.Manager
	layout

	env                                  []string
	refresh, install, upgrade, remove    []string
	markRequested, markDependency        []string
	download, downloadExactly, fromFiles []string
	// beforeRefresh, which may be nil, does what the refresh command will not do unasked.
	beforeRefresh func(context.Context, *manager, System) error
	// unsteady are the records that installing from files has to even out, so that one lock gives one id.
	unsteady []unsteady
	// afterInstall, which may be nil, is a command that evens out what only the tree's own programs can edit.
	afterInstall []string
	// archiveSuffix ends the name of a package's file, but for a suffix of compression.
	archiveSuffix string

	// files reads which files the packages brought.
	files           func(context.Context, *fileList) error
	compareVersions func(a, b string) int
	// listOffers prints what the repositories have under some names, and parseOffer reads one line of that.
	listOffers func(names []string) []string
	parseOffer func(line string) (name, version string)
	// pin words the request for exactly one archive.
	pin func(Archive) string
	// identify gives a downloaded file its name and version. It is nil for apt, which prints them and
	// downloads nothing.
	identify func(file *Archive) error
}

// manager is the one implementation of Manager.
type manager struct{ dialect }

func (m *manager) Name() string { return string(m.name) }

func (m *manager) CompareVersions(a, b string) int { return m.compareVersions(a, b) }

func (m *manager) Installed(ctx context.Context, sys System) ([]Package, error) {
	return m.name.Packages(ctx, sys.view())
}

func (m *manager) Files(ctx context.Context, sys System) (Files, error) {
	installed, err := m.Installed(ctx, sys)
	if err != nil {
		return nil, err
	}

	list := &fileList{tree: sys.view(), installed: installed, files: Files{}}
	if err := m.files(ctx, list); err != nil {
		return nil, fmt.Errorf("read the file lists of %s: %w", m.name, err)
	}
	return list.files, nil
}

func (m *manager) Refresh(ctx context.Context, sys System) error {
	if m.beforeRefresh != nil {
		if err := m.beforeRefresh(ctx, m, sys); err != nil {
			return err
		}
	}

	err := sys.Run(ctx, m.command(m.refresh, nil))
	if failed, ok := errors.AsType[*CommandError](err); ok && badSignature.MatchString(failed.Output) {
		return fmt.Errorf("cannot get the package lists, since a repository is not signed by a key that is trusted; "+
			"check its key, and name it by a file or an https URL: %w", err)
	}
	if err != nil {
		return fmt.Errorf("cannot get the package lists; check the network, the proxy and the repositories: %w", err)
	}
	return nil
}

var badSignature = regexp.MustCompile(`(?i)signature verification|is not signed|is unsigned|\(PGP signature\)`)

func (m *manager) command(line, names []string) Command {
	return Command{Args: slices.Concat(line, names), Env: slices.Concat(steadyEnv, m.env)}
}

// run does nothing if there are no names.
func (m *manager) run(ctx context.Context, sys System, line, names []string) error {
	if len(names) == 0 {
		return nil
	}
	if err := checkRequests(names); err != nil {
		return err
	}
	return sys.Run(ctx, m.command(line, names))
}

func checkRequests(requests []string) error {
	for _, request := range requests {
		if err := packagedb.CheckRequest(request); err != nil {
			return err
		}
	}
	return nil
}

// offers maps the names of packages to the versions that the repositories have.
type offers map[string][]string

func (m *manager) offers(ctx context.Context, sys System, keys []string) (offers, error) {
	if err := checkRequests(keys); err != nil || len(keys) == 0 {
		return nil, err
	}
	output, err := sys.Ask(ctx, m.command(m.listOffers(keys), nil))
	if err != nil {
		return nil, err
	}

	found := offers{}
	for line := range strings.Lines(output) {
		if name, version := m.parseOffer(strings.TrimSpace(line)); name != "" {
			found[name] = append(found[name], version)
		}
	}
	return found, nil
}

// has takes a key, which may end in an architecture.
func (o offers) has(key string) bool {
	name, _ := cutArchitecture(key)
	return len(o[key])+len(o[name]) > 0
}

// partition parts keys into those for which test holds and the others.
func partition(keys []string, test func(string) bool) (yes, no []string) {
	for _, key := range keys {
		if test(key) {
			yes = append(yes, key)
		} else {
			no = append(no, key)
		}
	}
	return yes, no
}

// partitionInstalled parts keys into those that are installed now and the others.
func (m *manager) partitionInstalled(ctx context.Context, sys System, keys []string) (yes, no []string, err error) {
	if len(keys) == 0 {
		return nil, nil, nil
	}
	list, err := m.Installed(ctx, sys)
	if err != nil {
		return nil, nil, err
	}

	installed := ByKey(list)
	yes, no = partition(keys, func(key string) bool { return installed[key].Name != "" })
	return yes, no, nil
}
