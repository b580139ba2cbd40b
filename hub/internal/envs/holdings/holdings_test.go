package holdings_test

import (
	"errors"
	"slices"
	"testing"

	"karapace.org/karapace/hub/internal/envs/holdings"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func TestNamingABlobGivesNoRightToIt(t *testing.T) {
	ctx := t.Context()
	data, err := storage.Open(ctx, storage.Options{Dir: rig.TempDir(t)})
	rig.Check(t, err)
	defer data.Close()

	rig.Check(t, data.Set(ctx, holdings.Repo("public"), storage.Entry{Name: "Layer/open", Needs: []string{"Object/a"}}))
	rig.Check(t, data.Set(ctx, holdings.Repo("public"), storage.Entry{Name: "Object/a"}))
	rig.Check(t, data.Set(ctx, holdings.Repo("private"), storage.Entry{Name: "Layer/secret"}))
	outsider := holdings.Caller{MayRead: func(repo storage.Repo) bool { return repo.Name == "public" }}

	var env holdings.Holding
	env.Name, env.Needs = "Metadata/mine", []string{"Layer/open", "Layer/secret"}
	partsFor := func(c holdings.Caller) (names []string, err error) {
		parts, err := c.WithParts(ctx, data.Reader, env)
		for _, part := range parts {
			names = append(names, part.Name)
		}
		return names, err
	}

	all, err := partsFor(holdings.Operator)
	rig.Check(t, err)
	rig.SameLines(t, []string{"Metadata/mine", "Layer/open", "Layer/secret", "Object/a"}, all)

	_, err = partsFor(outsider)
	rig.Equal(t, errors.Is(err, store.ErrInvalid), true)

	env.Optional = []string{"Layer/secret"}
	readable, err := partsFor(outsider)
	rig.Check(t, err)
	rig.Equal(t, slices.Contains(readable, "Layer/secret"), false)
}
