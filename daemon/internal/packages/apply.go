package packages

import (
	"context"
	"slices"
)

// Apply installs before it removes, so that a package that replaces another keeps the users of both.
func (m *manager) Apply(ctx context.Context, sys System, change Change) (skipped []string, err error) {
	if change.Empty() {
		return nil, nil
	}

	present, missing, err := m.partitionInstalled(ctx, sys, change.Install)
	if err != nil {
		return nil, err
	}
	upgrades, _, err := m.partitionInstalled(ctx, sys, change.Upgrade)
	if err != nil {
		return nil, err
	}
	_, extras, err := m.partitionInstalled(ctx, sys, change.Extras)
	if err != nil {
		return nil, err
	}

	// A change that only removes needs no network.
	if len(missing)+len(upgrades)+len(extras) > 0 {
		if skipped, err = m.add(ctx, sys, missing, upgrades, extras); err != nil {
			return nil, err
		}
	}
	if err := m.run(ctx, sys, m.markRequested, present); err != nil {
		return nil, err
	}

	unwanted, _, err := m.partitionInstalled(ctx, sys, change.Remove)
	if err != nil {
		return nil, err
	}
	if err := m.run(ctx, sys, m.remove, unwanted); err != nil {
		return nil, err
	}

	if err := sys.prepare(); err != nil {
		return nil, err
	}
	return skipped, DropCaches(m, sys)
}

// add is the part of a change that needs the repositories.
func (m *manager) add(ctx context.Context, sys System, wanted, upgrades, extras []string) (skipped []string, err error) {
	if err := m.Refresh(ctx, sys); err != nil {
		return nil, err
	}
	offered, err := m.offers(ctx, sys, slices.Concat(wanted, upgrades, extras))
	if err != nil {
		return nil, err
	}
	if _, lacking := partition(wanted, offered.has); len(lacking) > 0 {
		return nil, &UnavailableError{Names: lacking}
	}

	upgrades, _ = partition(upgrades, offered.has)
	if err := m.run(ctx, sys, m.upgrade, upgrades); err != nil {
		return nil, err
	}
	if err := m.run(ctx, sys, m.install, wanted); err != nil {
		return nil, err
	}

	_, extras, err = m.partitionInstalled(ctx, sys, extras)
	if err != nil {
		return nil, err
	}
	extras, skipped = partition(extras, offered.has)
	if err := m.run(ctx, sys, m.install, extras); err != nil {
		return nil, err
	}
	return skipped, m.run(ctx, sys, m.markDependency, extras)
}
