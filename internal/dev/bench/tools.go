package main

import (
	"fmt"

	"karapace.org/karapace/internal/dev/rig"
)

// tool is one way to move a tree. Versions go 0, 1, 2, and a client keeps what it fetched before.
type tool struct {
	name string
	// uploads is false for a tool that publishes straight into the web server's folder.
	uploads bool
	// once is for a variant that is too slow to repeat.
	once bool
	// nearOnly is for a variant that the slow link would show nothing new about.
	nearOnly bool
	// addsTo names the tool whose publish this one's begins with. That part is not done again.
	addsTo string
	// isOurs keeps a row out of the search for the best peer.
	isOurs bool
	// serverData is the folder that the server keeps.
	serverData string
	start      func(l *lab)
	join       func(l *lab, client, address string)
	// publish returns scripts, of which the last one uploads.
	publish func(version int, tree, address string) []string
	// beforeUpload is a script that is not timed, or "".
	beforeUpload string
	// fetch returns the script, and where it leaves the tree.
	fetch func(client string, version int, address string) (script, tree string)
}

// The tools that the targets name.
const (
	karapace       = "Karapace"
	compactStores  = "Karapace, compact stores"
	throughOCI     = "Karapace, through docker-registry"
	throughFolder  = "Karapace, to a folder"
	casync         = "casync"
	plainOstree    = "ostree"
	staticDeltas   = "ostree, static deltas"
	containerTools = "umoci, skopeo, docker-registry"
)

var tools = []tool{
	throughHub(),
	withCompactStores(),
	throughRegistry(),
	toFolder(),
	ostree(),
	ostreeWithDeltas(),
	{
		name: casync, serverData: "www",
		start: startNginx,
		join:  func(l *lab, client, _ string) { l.run("mkdir %s", client) },
		publish: func(version int, tree, _ string) []string {
			const script = "casync make --with=permissions --with=symlinks www/v%d.caidx %s"
			return []string{fmt.Sprintf(script, version, tree)}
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
		publish: func(version int, tree, address string) []string {
			return []string{
				fmt.Sprintf("umoci new --image author:v%d; umoci insert --image author:v%[1]d %s /", version, tree),
				fmt.Sprintf("skopeo copy --dest-tls-verify=false oci:author:v%d docker://%s/dev:v%[1]d",
					version, address),
			}
		},
		fetch: func(client string, version int, address string) (string, string) {
			script := fmt.Sprintf("skopeo copy --src-tls-verify=false docker://%s/dev:v%d oci:%s/oci:v%[2]d; "+
				"umoci unpack --image %[3]s/oci:v%[2]d %[3]s/v%[2]d", address, version, client)
			return script, fmt.Sprintf("%s/v%d/rootfs", client, version)
		},
	},
}

// ours is Karapace with one kind of remote, whose URL has a %s for its address.
func ours(name, url, serverData string, startServer func(*lab)) tool {
	return tool{
		name: name, uploads: true, isOurs: true, serverData: serverData,
		start: func(l *lab) {
			startServer(l)
			l.startDaemon("author")
		},
		join:    func(l *lab, client, _ string) { l.startDaemon(client) },
		publish: func(_ int, tree, address string) []string { return importAndPush(tree, fmt.Sprintf(url, address)) },
		fetch: func(client string, _ int, address string) (string, string) {
			return fmt.Sprintf("karapacectl --store %s pull dev --remote "+url, client, address), unpackedTree(client)
		},
	}
}

func importAndPush(tree, remote string) []string {
	const author = "karapacectl --store author "
	return []string{author + "import " + tree + " dev", author + "push dev --remote " + remote}
}

func throughHub() tool { return ours(karapace, "http://%s", "hub", func(l *lab) { l.startHub() }) }

// withCompactStores makes both the author's store and the client's compact while they are empty.
// The author tries each version before the push, which then has no plain tar to read.
func withCompactStores() tool {
	plain, t := throughHub(), throughHub()
	t.name, t.nearOnly = compactStores, true
	t.beforeUpload = "karapacectl --store author run dev --no-cwd -- true; karapacectl --store author compact; " +
		"test $(du -sm author/store/objects | cut -f1) -lt 300"
	t.start = func(l *lab) {
		plain.start(l)
		l.run("karapacectl --store author compact")
	}
	t.join = func(l *lab, client, address string) {
		plain.join(l, client, address)
		l.run("karapacectl --store %s compact", client)
	}
	return t
}

func throughRegistry() tool {
	t := ours(throughOCI, "oci://%s/dev", "registry", startRegistry)
	t.once, t.nearOnly = true, true
	return t
}

// toFolder publishes as casync does, straight into the folder that the web server shows.
func toFolder() tool {
	t := ours(throughFolder, "http://%s", "www", startNginx)
	t.uploads = false
	t.publish = func(_ int, tree, _ string) []string { return importAndPush(tree, "./www") }
	return t
}

// unpackedTree is a shell word for the files of "dev" in a store.
func unpackedTree(store string) string {
	return fmt.Sprintf("$(karapacectl --store %s inspect dev | sed -n 's/^rootfs *//p')", store)
}

func startRegistry(l *lab) {
	l.write("registry.yml", rig.RegistryConfig(l.dir+"/registry", l.address))
	l.counted = append(l.counted, l.serve("tcp", l.address, "docker-registry serve registry.yml"))
}

func startNginx(l *lab) {
	l.run("mkdir www")
	l.write("nginx.conf", rig.NginxConfig(l.dir, l.dir+"/www", l.address))
	l.serve("tcp", l.address, "nginx -e stderr -c "+l.dir+"/nginx.conf")
}

func ostree() tool {
	return tool{
		name: plainOstree, serverData: "www",
		start: func(l *lab) { startNginx(l); l.run("ostree init --repo=www --mode=archive") },
		join: func(l *lab, client, address string) {
			l.run("mkdir %s; ostree init --repo=%[1]s/repo --mode=bare-user; "+
				"ostree remote add --repo=%[1]s/repo --no-gpg-verify origin http://%s", client, address)
		},
		publish: func(_ int, tree, _ string) []string {
			return []string{"ostree commit --repo=www -b dev --tree=dir=" + tree}
		},
		fetch: func(client string, version int, _ string) (string, string) {
			tree := fmt.Sprintf("%s/v%d", client, version)
			return fmt.Sprintf("ostree pull --repo=%s/repo origin dev; "+
				"ostree checkout --repo=%[1]s/repo -U origin:dev %s", client, tree), tree
		},
	}
}

func ostreeWithDeltas() tool {
	t := ostree()
	t.name, t.addsTo, t.once = staticDeltas, plainOstree, true
	t.publish = func(version int, _, _ string) []string {
		if version == 0 {
			return []string{"true"}
		}
		return []string{"ostree static-delta generate --repo=www dev; ostree summary --repo=www -u"}
	}
	return t
}
