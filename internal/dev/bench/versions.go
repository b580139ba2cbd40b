package main

import "fmt"

// timersGC is what karapace-gc.service runs, but for its low priority.
const timersGC = "gc --older-than 7d --keep-history --quiet"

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
func (r *report) measureRollback(l *lab) error {
	pull := "karapacectl --store client pull dev --remote " + l.url()
	l.startHub()
	l.startDaemon("author")
	l.startDaemon("client")
	l.publish(corpusTree(0), 0, l.url())
	l.run("%s", pull)
	l.publish(corpusTree(1), 1, l.url())

	var fetches, packings, rollbacks []cost
	for range *runs {
		fetches = append(fetches, l.measure(pull))
		packings = append(packings, l.measure("karapacectl --store client "+timersGC))
		l.run("test -s client/packed/deltas/*")
		rollbacks = append(rollbacks, l.measure("karapacectl --store client rollback dev"))
		l.run("karapacectl --store client gc")
		l.requireTree("client", 0)
	}

	if l.err != nil {
		return l.err
	}

	heading("Rolling back one version", "Step", "Time", "CPU time")
	fetch := costRow("Fetch v1", fetches)
	costRow("Pack v0", packings)
	rollback := costRow("Roll back to v0", rollbacks)
	r.holdRatio("Rolling back one version", rollback, fetch, 2, "The update's fetch")
	return nil
}

// costRow prints the medians, and returns that of the time in seconds.
func costRow(name string, costs []cost) float64 {
	typical := medianCost(costs)
	row(name, seconds(typical.wall), seconds(typical.cpu))
	return typical.wall.Seconds()
}

// measureTenVersions takes v0, v1, v2 and seven one-line changes through a hub to a client.
// Each version has a tag of its own, so that the hub must keep them all.
func (r *report) measureTenVersions(l *lab) error {
	l.startHub()
	l.startDaemon("author")
	l.startDaemon("client")
	l.run("cp -a %s edited", corpusTree(2))

	for version := range 10 {
		tree := corpusTree(version)
		if version > 2 {
			tree = "edited"
			l.run("echo change %d >>edited/etc/motd", version)
		}
		l.publish(tree, version, l.url())
		l.run("karapacectl --store client pull dev --remote %s", l.url())
	}
	l.run("karapacectl --store client %s; karapace-hub gc --data hub", timersGC)

	tree, used := l.diskUse("edited"), diskFigures{server: l.diskUse("hub"), client: l.diskUse("client")}

	l.run("karapacectl --store client rollback dev 1")
	l.requireTree("client", 0)
	l.requireOldest("newcomer", l.url())
	if l.err != nil {
		return l.err
	}

	r.tenVersions = used
	newest := "The newest tree, " + megabytes(tree)
	r.holdRatio("Ten versions on a client", float64(used.client), float64(tree), 2.2, newest)
	r.holdRatio("Ten versions on a hub", float64(used.server), float64(tree), 1.5, newest)
	r.holdMemory("Peak memory with ten versions", l.peakMemory(), memoryLimit)
	return nil
}

// measureSmallestServers puts three versions on a hub with no plain cache,
// and in a directory that is then made compact.
func (r *report) measureSmallestServers(l *lab) error {
	const directory = "./directory"
	l.run("mkdir hub")
	l.write("hub/hub.toml", `packing.plain_cache = "0"`)
	l.startHub()
	l.startDaemon("author")
	for version := range 3 {
		l.publish(corpusTree(version), version, l.url(), directory)
	}

	l.run("karapace-hub gc --data hub; karapacectl --store author remote compact %s", directory)
	servers := []smallServer{
		{"a hub with no plain cache", l.diskUse("hub")}, {"a compact directory", l.diskUse(directory)},
	}

	l.requireOldest("first", l.url())
	l.requireOldest("second", directory)
	if l.err != nil {
		return l.err
	}

	r.smallServers = servers
	r.holdMemory("Peak memory with the smallest servers", l.peakMemory(), memoryLimit)
	return nil
}

// smallServer is the disk that three versions take on a server that is set up to save it.
type smallServer struct {
	name string
	disk int64
}
