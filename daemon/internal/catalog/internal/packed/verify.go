package packed

import (
	"context"
	"errors"
	"slices"

	"karapace.org/karapace/store"
)

// Verify checks every record and delta, and that every chain ends at an object that
// is there. Each problem lists the versions that it costs. The store checks the roots' content.
func (l *Locked) Verify(ctx context.Context) (checked int, problems []store.Problem, err error) {
	versions, damaged, err := l.records()
	if err != nil {
		return 0, nil, err
	}
	for _, damage := range damaged {
		problems = append(problems, store.Problem{Damage: damage, Affects: []store.EnvID{store.EnvID(damage.Key)}})
	}

	session, err := l.store.Begin()
	if err != nil {
		return 0, nil, err
	}
	defer session.Close()

	sound := map[store.Digest]bool{}
	for _, version := range versions {
		for _, object := range version.Objects {
			damage, err := l.checkObject(session, object, sound)
			if err = errors.Join(err, ctx.Err()); err != nil {
				return 0, nil, err
			}
			if damage != nil {
				problems = addProblem(problems, damage, version.ID())
			}
		}
	}
	return len(versions) + len(damaged), problems, nil
}

// checkObject adds to sound the deltas that it has read, since chains overlap.
func (a Archive) checkObject(session *store.Session, object store.Digest, sound map[store.Digest]bool) (*store.Damage, error) {
	found, err := a.chainOf(object, sound)
	if damage, ok := errors.AsType[*store.Damage](err); ok {
		return damage, nil
	}
	if err != nil {
		return nil, err
	}

	if damage := a.checkChain(session, found); damage != nil {
		return damage, nil
	}
	for _, step := range found.deltas {
		sound[step] = true
	}
	return nil, nil
}

// Whole returns the versions whose chains all end at an object that is there. It reads only headers.
func (a Archive) Whole(versions []Version) ([]Version, error) {
	session, err := a.store.Begin()
	if err != nil {
		return nil, err
	}
	defer session.Close()

	sound := map[store.Digest]bool{}
	isBroken := func(object store.Digest) bool {
		if _, plain := session.ObjectSize(object); plain {
			return false
		}
		found, err := a.chainOf(object, sound)
		if err != nil || a.checkRoot(session, shorten(session, found)) != nil {
			return true
		}
		for _, step := range found.deltas {
			sound[step] = true
		}
		return false
	}
	return slices.DeleteFunc(versions, func(v Version) bool { return slices.ContainsFunc(v.Objects, isBroken) }), nil
}

func addProblem(problems []store.Problem, damage *store.Damage, affected store.EnvID) []store.Problem {
	i := slices.IndexFunc(problems, func(known store.Problem) bool { return known.Path == damage.Path })
	if i < 0 {
		return append(problems, store.Problem{Damage: damage, Affects: []store.EnvID{affected}})
	}
	if !slices.Contains(problems[i].Affects, affected) {
		problems[i].Affects = append(problems[i].Affects, affected)
	}
	return problems
}

// Repair gives up what a problem has cost, and returns the versions that are lost. A delta whose
// object is in the store again, as after a pull of that version, is only deleted, and costs nothing.
func (l *Locked) Repair(ctx context.Context, problem store.Problem) (lost []store.EnvID, err error) {
	session, err := l.store.Begin()
	if err != nil {
		return nil, err
	}
	defer session.Close()
	if problem.Kind == DeltaFile && session.VerifyObject(ctx, problem.Key) == nil {
		return nil, removeDurably(problem.Path)
	}

	for _, id := range problem.Affects {
		if err := errors.Join(ctx.Err(), l.Remove(id)); err != nil {
			return lost, err
		}
		lost = append(lost, id)
	}
	return lost, nil
}

// Owns reports a problem that Verify found, as opposed to one of the store's.
func Owns(problem store.Problem) bool {
	return problem.Kind == RecordFile || problem.Kind == DeltaFile || problem.Kind == BaseFile
}
