package main

import (
	"fmt"
	"time"
)

// timersGC is what karapace-gc.service runs.
const timersGC = "gc --older-than 7d --keep-history --background --no-notify"

// measureTenVersions takes v0, v1, v2 and seven one-line changes through a hub to a client.
// Each version has a tag of its own, so that the hub must keep them all.
func (r results) measureTenVersions(l *lab) error {
	const remote = " --remote http://" + serverAddress
	l.startHub(serverAddress)
	l.startDaemon("author")
	l.startDaemon("client")
	l.run("cp -a %s/v2 edited", *corpus)

	var fetch, rollback time.Duration
	for version := range 10 {
		tree := fmt.Sprintf("%s/v%d", *corpus, version)
		if version > 2 {
			tree = "edited"
			l.run("echo change %d >>edited/etc/motd", version)
		}
		l.run("export KARAPACE_STORE=author; karapacectl import %s dev; karapacectl push dev %s; karapacectl push dev --tag dev@v%d %[2]s",
			tree, remote, version)
		l.settle()
		fetch = l.run("karapacectl --store client pull dev" + remote)
		if version == 1 {
			rollback = measureRollback(l)
			heading("Rolling back one version", "Measure", "Ratio", "Target", "To")
			ratioRow(fmt.Sprintf("v1 to v0, packed: %.2f s", rollback.Seconds()), rollback.Seconds(), fetch.Seconds(), 2,
				fmt.Sprintf("the fetch of v1, %.2f s", fetch.Seconds()))
		}
	}
	l.run("karapacectl --store client %s; karapace-hub gc --data hub", timersGC)
	l.settle()

	tree := l.diskUse("edited")
	heading("Ten versions after GC", "Disk", "Trees", "Target", "To")
	for _, place := range []struct {
		dir    string
		target float64
	}{{"client", 2.2}, {"hub", 1.5}} {
		used := l.diskUse(place.dir)
		ratioRow("On the "+place.dir+": "+megabytes(used), float64(used), float64(tree), place.target, "the newest tree, "+megabytes(tree))
	}

	// The figures count only if the oldest version is still there at both ends.
	l.run("karapacectl --store client rollback dev 1; diff -r --no-dereference %s/v0 %s", *corpus, unpackedTree("client"))
	l.startDaemon("newcomer")
	l.run("karapacectl --store newcomer pull dev@v0 %s; diff -r --no-dereference %s/v0 %s", remote, *corpus, unpackedTree("newcomer"))
	return nil
}

// measureRollback goes back to a version that is held only as a delta, until its tree is ready to run.
func measureRollback(l *lab) time.Duration {
	l.run("karapacectl --store client " + timersGC)
	l.settle()
	took := l.run("karapacectl --store client rollback dev")
	l.run("diff -r --no-dereference %s/v0 %s", *corpus, unpackedTree("client"))
	l.run("karapacectl --store client pull dev --remote http://" + serverAddress)
	return took
}

// measureSmallestServers puts three versions on a hub with no plain cache and in a compact directory.
func (r results) measureSmallestServers(l *lab) error {
	l.run("mkdir hub")
	l.write("hub/hub.toml", `packing.plain_cache = "0"`)
	l.startHub(serverAddress)
	l.startDaemon("author")
	for version := range 3 {
		l.run("karapacectl --store author import %s/v%d dev", *corpus, version)
		for _, remote := range []string{"http://" + serverAddress, "./directory"} {
			l.run("karapacectl --store author push dev --tag dev@v%d --remote %s", version, remote)
		}
	}
	l.run("karapace-hub gc --data hub; karapacectl --store author remote compact ./directory")
	l.settle()

	ostree := r[plainOstree]
	if ostree == nil {
		heading("Three versions on a server", "Server", "Disk")
		row("A hub with no plain cache", megabytes(l.diskUse("hub")))
		row("A compact directory", megabytes(l.diskUse("directory")))
		return nil
	}
	heading("Three versions on a server", "Disk", "Ratio", "Target", "To")
	for _, server := range [][2]string{{"A hub with no plain cache", "hub"}, {"A compact directory", "directory"}} {
		used := l.diskUse(server[1])
		ratioRow(server[0]+": "+megabytes(used), float64(used), float64(ostree.serverDisk), 1, "ostree's server, "+megabytes(ostree.serverDisk))
	}
	return nil
}
