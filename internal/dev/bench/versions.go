package main

import (
	"fmt"
	"time"
)

const (
	// timersGC is what karapace-gc.service runs, but for its low priority.
	timersGC = "gc --older-than 7d --keep-history --quiet"

	hubURL = "http://" + serverAddress
)

func corpusTree(version int) string { return fmt.Sprintf("%s/v%d", *corpus, version) }

// publish has the author push a tree as dev@vN and as dev@latest, and drop the version before it.
func (l *lab) publish(tree string, version int, remotes ...string) {
	l.run("karapacectl --store author import %s dev", tree)
	for _, remote := range remotes {
		for _, tag := range []string{fmt.Sprint("dev@v", version), "dev@latest"} {
			l.run("karapacectl --store author push dev --tag %s --remote %s", tag, remote)
		}
	}
	l.run("karapacectl --store author gc")
}

// requireTree fails the lab unless a store's "dev" is one of the corpus's trees.
func (l *lab) requireTree(store string, version int) {
	l.run("diff -r --no-dereference %s %s", corpusTree(version), unpackedTree(store))
}

// requireOldest has a new client pull v0. A figure for the disk counts only if that still works.
func (l *lab) requireOldest(store, remote string) {
	l.startDaemon(store)
	l.run("karapacectl --store %s pull dev@v0 --remote %s", store, remote)
	l.requireTree(store, 0)
}

// measureRollback goes from v1 back to v0, which is held only as a delta, until its tree is ready to run.
func measureRollback(l *lab) error {
	const pull = "karapacectl --store client pull dev --remote " + hubURL
	l.startHub(serverAddress)
	l.startDaemon("author")
	l.startDaemon("client")
	l.publish(corpusTree(0), 0, hubURL)
	l.run(pull)
	l.publish(corpusTree(1), 1, hubURL)

	var fetches, packings, rollbacks []cost
	for range *runs {
		fetches = append(fetches, l.measure(pull))
		packings = append(packings, l.measure("karapacectl --store client "+timersGC))
		l.run("test -s client/packed/deltas/*")
		rollbacks = append(rollbacks, l.measure("karapacectl --store client rollback dev"))
		l.run("karapacectl --store client gc")
		l.requireTree("client", 0)
	}

	heading("Rolling back one version", "Step", "Time", "CPU time")
	fetch := costRow("Fetch v1", fetches)
	costRow("Pack v0", packings)
	rollback := costRow("Roll back to v0", rollbacks)

	heading("Rolling back, against the target", "Measure", "Ratio", "Target", "To")
	ratioRow("Rolling back one version", rollback.Seconds(), fetch.Seconds(), 2, "the update's fetch")
	return nil
}

// costRow prints the medians, and returns that of the time.
func costRow(name string, costs []cost) time.Duration {
	var wall, cpu []time.Duration
	for _, one := range costs {
		wall, cpu = append(wall, one.wall), append(cpu, one.cpu)
	}
	row(name, fmt.Sprintf("%.2f s", median(wall).Seconds()), fmt.Sprintf("%.2f s", median(cpu).Seconds()))
	return median(wall)
}

// measureTenVersions takes v0, v1, v2 and seven one-line changes through a hub to a client.
// Each version has a tag of its own, so that the hub must keep them all.
func measureTenVersions(l *lab) error {
	l.startHub(serverAddress)
	l.startDaemon("author")
	l.startDaemon("client")
	l.run("cp -a %s edited", corpusTree(2))

	for version := range 10 {
		tree := corpusTree(version)
		if version > 2 {
			tree = "edited"
			l.run("echo change %d >>edited/etc/motd", version)
		}
		l.publish(tree, version, hubURL)
		l.run("karapacectl --store client pull dev --remote " + hubURL)
	}
	l.run("karapacectl --store client %s; karapace-hub gc --data hub", timersGC)

	tree := l.diskUse("edited")
	heading("Ten versions after GC", "Disk", "Trees", "Target", "To")
	for _, place := range []struct {
		dir    string
		target float64
	}{{"client", 2.2}, {"hub", 1.5}} {
		used := l.diskUse(place.dir)
		ratioRow("On the "+place.dir+": "+megabytes(used), float64(used), float64(tree), place.target,
			"the newest tree, "+megabytes(tree))
	}

	l.run("karapacectl --store client rollback dev 1")
	l.requireTree("client", 0)
	l.requireOldest("newcomer", hubURL)
	row("Peak memory of any process: "+megabytes(l.peakMemory()), "", "128 MB", "")
	return nil
}

// measureSmallestServers puts three versions on a hub with no plain cache, and in a directory that is then made compact.
func (r results) measureSmallestServers(l *lab) error {
	const directory = "./directory"
	l.run("mkdir hub")
	l.write("hub/hub.toml", `packing.plain_cache = "0"`)
	l.startHub(serverAddress)
	l.startDaemon("author")
	for version := range 3 {
		l.publish(corpusTree(version), version, hubURL, directory)
	}

	ordinary := l.diskUse(directory)
	l.run("karapace-hub gc --data hub; karapacectl --store author remote compact %s", directory)

	heading("Three versions on a server", "Server", "Disk", "To ostree's", "Target")
	r.serverRow("A hub with no plain cache", l.diskUse("hub"))
	r.serverRow("A compact directory", l.diskUse(directory))
	row("An ordinary directory", megabytes(ordinary), "", "")

	l.requireOldest("first", hubURL)
	l.requireOldest("second", directory)
	row("Peak memory of any process", megabytes(l.peakMemory()), "", "128 MB")
	return nil
}

// serverRow has a ratio only if the transfer part has measured ostree in this run.
func (r results) serverRow(name string, used int64) {
	ostree := r[plainOstree]
	if ostree == nil || ostree.serverDisk == 0 {
		row(name, megabytes(used), "", "")
		return
	}

	ratio := float64(used) / float64(ostree.serverDisk)
	row(name, megabytes(used), fmt.Sprintf("%.2f", ratio), verdict(ratio, 1))
}
