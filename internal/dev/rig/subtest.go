package rig

import (
	"slices"
	"testing"
)

// For returns the same machine for a subtest, which may change Env without effect on the others.
func (m *Machine) For(t testing.TB) *Machine {
	shared := *m
	shared.t, shared.Env = t, slices.Clone(m.Env)

	return &shared
}
