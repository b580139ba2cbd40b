// Package rig is what all tests share. Everything in it is real and private to the test.
//
//   - main.go: the body of a TestMain, with the built programs and a user who is not root.
//   - require.go, process.go: checks, missing components, and children that end with the test.
//   - tree.go, bundles.go: trees, tarballs and bundles to use as input.
//   - machine.go, desk.go: a machine with its own home, bus, daemon and store, and one with an environment.
//   - servers.go, plain.go: the remotes between machines. netproxy shapes and cuts the link to them.
//   - released.go: the same with the programs of release 0.1.0.
package rig
