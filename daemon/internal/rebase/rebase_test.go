package rebase

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/daemon/internal/stranding"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func stackOf(base byte, layers ...byte) store.Metadata {
	env := store.Metadata{BaseLayer: store.LayerKey{base}}
	for _, layer := range layers {
		env.DependencyLayers = append(env.DependencyLayers, store.LayerKey{layer})
	}
	env.ID = env.DeriveID()
	return env
}

func TestTheLowerPartIsTheEnvironmentOfThoseLayers(t *testing.T) {
	env := stackOf(1, 2, 3)
	for layers, want := range []store.Metadata{env, stackOf(1), stackOf(1, 2), env, env} {
		rig.Equal(t, LowerPart(env, layers).ID, want.ID)
	}
}

func TestALayerStaysTheUsersOwnAfterItHasJoinedTheTag(t *testing.T) {
	committed, now := stackOf(1, 2), stackOf(1, 2, 3, 4)
	record := history.Record{Versions: []history.Version{
		{Layers: committed.TreeLayers(), OwnLayers: 1}, {Layers: now.TreeLayers(), OwnLayers: 1},
	}}
	rig.Equal(t, fmt.Sprint(ownLayers(record, now, 3)), "[3]")

	record.Seen = []history.Link{{ID: committed.ID}}
	rig.Equal(t, fmt.Sprint(ownLayers(record, now, 3)), "[1 3]")
}

func TestWithoutIsAdvisedOnlyIfItWouldBeEnough(t *testing.T) {
	refusal := &ConsentError{Stranded: []stranding.Item{
		{Kind: stranding.Package, Subject: "jq"}, {Kind: stranding.Package, Subject: "tree"},
	}}
	advises := func(text string) bool { return strings.Contains(refusal.Advice("update dev"), text) }
	rig.Equal(t, errors.Is(refusal, dbusapi.NeedsConsent), true)
	rig.Equal(t, advises("`update dev --without jq --without tree`"), true)

	refusal.Stranded[1].Kind = stranding.Database
	rig.Equal(t, advises("--without"), false)
	rig.Equal(t, advises("`update dev --allow-stranding`"), true)

	refusal = &ConsentError{Offline: errors.New("apt failed")}
	rig.Equal(t, refusal.Advice("update dev"), "")
	rig.Equal(t, strings.Contains(refusal.Error(), "--allow-network"), true)
}
