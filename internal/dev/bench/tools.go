package main

import (
	"fmt"

	"karapace.org/karapace/internal/dev/rig"
)

// These addresses are free, since the network namespace is ours.
const (
	serverAddress = "127.0.0.1:7700"
	secondAddress = "127.0.0.1:7701"
)

// tool is one way to move a tree. Versions go 0, 1, 2, and a client keeps what it fetched before.
type tool struct {
	name string
	// uploads is false for a tool that publishes straight into the web server's folder.
	uploads bool
	// once is for a variant that is too slow to repeat.
	once bool
	// isOurs keeps a row out of the search for the best peer.
	isOurs bool
	// serverData is the folder that the server keeps.
	serverData string
	start      func(l *lab)
	join       func(l *lab, client, address string)
	publish    func(version int, tree, address string) string
	// fetch returns the script, and where it leaves the tree.
	fetch func(client string, version int, address string) (script, tree string)
}

// The tools that the targets name.
const (
	karapace       = "Karapace"
	throughOCI     = "Karapace, through docker-registry"
	throughFolder  = "Karapace, to a folder"
	casync         = "casync"
	plainOstree    = "ostree"
	staticDeltas   = "ostree, static deltas"
	containerTools = "umoci, skopeo, docker-registry"
)

var tools = []tool{
	ours(karapace, "http://%s", "hub", func(l *lab) { l.startHub(serverAddress) }),
	ours(throughOCI, "oci://%s/dev", "registry", startRegistry),
	toFolder(),
	ostree(plainOstree, false),
	ostree(staticDeltas, true),
	{
		name: casync, serverData: "www",
		start: startNginx,
		join:  func(l *lab, client, _ string) { l.run("mkdir %s", client) },
		publish: func(version int, tree, _ string) string {
			return fmt.Sprintf("casync make --with=permissions --with=symlinks www/v%d.caidx %s", version, tree)
		},
		fetch: func(client string, version int, address string) (string, string) {
			seed := ""
			if version > 0 {
				seed = fmt.Sprintf("--seed=%s/v%d", client, version-1)
			}
			tree := fmt.Sprintf("%s/v%d", client, version)
			return fmt.Sprintf("casync extract %s http://%s/v%d.caidx %s", seed, address, version, tree), tree
		},
	},
	{
		name: containerTools, uploads: true, serverData: "registry",
		start: func(l *lab) {
			startRegistry(l)
			l.run("umoci init --layout author")
		},
		join: func(l *lab, client, _ string) { l.run("mkdir %s", client) },
		publish: func(version int, tree, address string) string {
			return fmt.Sprintf("umoci new --image author:v%d; umoci insert --image author:v%[1]d %s /; "+
				"skopeo copy --dest-tls-verify=false oci:author:v%[1]d docker://%[3]s/dev:v%[1]d", version, tree, address)
		},
		fetch: func(client string, version int, address string) (string, string) {
			return fmt.Sprintf("skopeo copy --src-tls-verify=false docker://%s/dev:v%d oci:%s/oci:v%[2]d; "+
				"umoci unpack --image %[3]s/oci:v%[2]d %[3]s/v%[2]d", address, version, client), fmt.Sprintf("%s/v%d/rootfs", client, version)
		},
	},
}

// ours is Karapace with one kind of remote, whose URL has a %s for its address.
func ours(name, url, serverData string, startServer func(*lab)) tool {
	return tool{
		name: name, uploads: true, isOurs: true, once: name != karapace, serverData: serverData,
		start: func(l *lab) {
			startServer(l)
			l.startDaemon("author")
		},
		join: func(l *lab, client, _ string) { l.startDaemon(client) },
		publish: func(_ int, tree, address string) string {
			return fmt.Sprintf("export KARAPACE_STORE=author; karapacectl import %s dev; karapacectl push dev --remote "+url, tree, address)
		},
		fetch: func(client string, _ int, address string) (string, string) {
			return fmt.Sprintf("karapacectl --store %s pull dev --remote "+url, client, address), unpackedTree(client)
		},
	}
}

// toFolder publishes as casync does, straight into the folder that the web server shows.
func toFolder() tool {
	t := ours(throughFolder, "http://%s", "www", startNginx)
	t.uploads, t.once = false, false
	t.publish = func(_ int, tree, _ string) string {
		return "export KARAPACE_STORE=author; karapacectl import " + tree + " dev; karapacectl push dev --remote ./www"
	}
	return t
}

// unpackedTree is a shell word for the files of "dev" in a store.
func unpackedTree(store string) string {
	return fmt.Sprintf("$(karapacectl --store %s inspect dev | sed -n 's/^rootfs *//p')", store)
}

func startRegistry(l *lab) {
	l.write("registry.yml", rig.RegistryConfig(l.dir+"/registry", serverAddress))
	l.counted = append(l.counted, l.serve("tcp", serverAddress, "docker-registry serve registry.yml"))
}

func startNginx(l *lab) {
	l.run("mkdir www")
	l.write("nginx.conf", rig.NginxConfig(l.dir, l.dir+"/www", serverAddress))
	l.serve("tcp", serverAddress, "nginx -e stderr -c "+l.dir+"/nginx.conf")
}

func ostree(name string, deltas bool) tool {
	return tool{
		name: name, once: deltas, serverData: "www",
		start: func(l *lab) { startNginx(l); l.run("ostree init --repo=www --mode=archive") },
		join: func(l *lab, client, address string) {
			l.run("mkdir %s; ostree init --repo=%[1]s/repo --mode=bare-user; ostree remote add --repo=%[1]s/repo --no-gpg-verify origin http://%s", client, address)
		},
		publish: func(version int, tree, _ string) string {
			script := "ostree commit --repo=www -b dev --tree=dir=" + tree
			if deltas && version > 0 {
				script += "; ostree static-delta generate --repo=www dev; ostree summary --repo=www -u"
			}
			return script
		},
		fetch: func(client string, version int, _ string) (string, string) {
			tree := fmt.Sprintf("%s/v%d", client, version)
			return fmt.Sprintf("ostree pull --repo=%s/repo origin dev; ostree checkout --repo=%[1]s/repo -U origin:dev %s", client, tree), tree
		},
	}
}
