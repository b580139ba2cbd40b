package builds_test

import (
	"fmt"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestWhatTheNewBaseHasItselfIsNotListedAsRemoved(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package lib 1; package app 1 lib; package gone 1`)
	p.want("app", "gone")
	p.build()

	p.release(`package lib 2; karapacectl import tree making
		karapacectl run making -- sh -ec 'apt-get update; apt-get install -y app'
		karapacectl commit making --as made; rm app/base.tar; karapacectl export made app/base.tar`)
	p.want("app")
	rig.Equal(t, fmt.Sprint(p.build("--update").Packages), "[{gone 1 } {lib 1 2}]")
}

func TestARebuildAsksBeforeItStrandsOrLeavesTheIsolation(t *testing.T) {
	t.Parallel()
	p := newAptProject(t, `package mine 1; package spare 1
		echo 'Acquire::Retries "0";' > tree/etc/apt/apt.conf.d/quick; tar -C tree -cf app/base.tar .`)
	p.manifest("base.tar")
	p.build()
	p.sh(`apt-get update; apt-get install -y mine spare`)

	p.release(`rm repo/spare.deb; index`)
	p.manifest("base.tar", "[runtime]\nnetwork_isolation = true", run("touch /new"))
	before, requests := p.id(), p.requests.Load()
	p.try("build").Expect(1, "network_isolation", "--allow-network")
	rig.Equal(t, p.requests.Load(), requests)

	p.try("build", "--allow-network").Expect(1, "your package spare 1 would be dropped", "build --allow-stranding")
	rig.Equal(t, p.id(), before)

	rig.Equal(t, p.build("--allow-network", "--allow-stranding").Stranded[0].Subject, "spare")
	rig.Equal(t, p.packages(), "mine=1")
}
