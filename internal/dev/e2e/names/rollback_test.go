package names_test

import (
	"testing"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
)

const branchAndWork = "cat /etc/branch /root/work"

func TestARollbackCanTakeTodaysWorkAlong(t *testing.T) {
	t.Parallel()
	lead, mate := team(t)
	for _, branch := range []string{"second", "third"} {
		mate.Sh("shop", "echo before-"+branch+" > /root/work")
		lead.publish(branch)
		mate.Ctl("update")
	}
	mate.Sh("shop", "echo committed > /root/layer")
	mate.Ctl("commit", "shop", "--as", "shop")
	mate.Sh("shop", "echo today > /root/work")

	result := rig.JSON[dbusapi.RollbackResult](mate.Machine, "rollback", "shop", "2", "--keep-work")
	rig.Equal(t, result.KeptWork, true)
	mate.expect("shop", branchAndWork+" /root/layer", "second\ntoday\ncommitted\n")

	mate.timersGC()
	mate.Ctl("rollback", "shop", "--keep-work")
	mate.expect("shop", branchAndWork+" /root/layer", "main\ntoday\ncommitted\n")

	lead.publish("mended")
	mate.Ctl("update", "--background")
	mate.expect("shop", branchAndWork+" /root/layer", "mended\ntoday\ncommitted\n")
}

func TestARollbackOfACommitKeepsTheChangesSince(t *testing.T) {
	t.Parallel()
	_, mate := team(t)
	mate.Sh("shop", "echo regretted > /root/layer")
	mate.Ctl("commit", "shop", "--as", "shop")
	mate.Sh("shop", "echo today > /root/work")

	result := rig.JSON[dbusapi.RollbackResult](mate.Machine, "rollback", "shop", "--keep-work")
	mate.Ctl("gc")
	mate.expect("shop", branchAndWork+"; test ! -e /root/layer", "main\ntoday\n")
	mate.expect(result.KeptAs, "cat /root/layer", "regretted\n")
}

func TestARollbackToAVersionThatIsGoneNeverLeavesYouWithoutYourWork(t *testing.T) {
	t.Parallel()
	for _, committed := range []bool{false, true} {
		lead, mate := team(t)
		mate.Sh("shop", "echo mine > /root/work")
		if committed {
			mate.Ctl("commit", "shop", "--as", "shop")
		}
		lead.publish("broken")
		mate.Ctl("update")
		mate.Ctl("gc")

		mate.Try("rollback", "shop").Expect(0, "with your present work")
		mate.expect("shop", branchAndWork, "main\nmine\n")

		lead.publish("mended")
		mate.Ctl("update")
		mate.expect("shop", branchAndWork, "mended\nmine\n")
	}
}

func TestARollbackAndTheNextUpdateSayWhereTheNewerWorkIs(t *testing.T) {
	t.Parallel()
	lead, mate := team(t)
	lead.publish("broken")
	mate.Ctl("update")
	mate.Sh("shop", "echo newer > /root/work")
	kept := "shop-" + mate.Inspect("shop").EnvID.Short()
	hint := "`karapacectl update " + kept + "`"

	mate.Try("rollback", "shop").Expect(0, hint)
	lead.publish("mended")
	mate.Try("update", "shop").Expect(0, hint)

	mate.Ctl("update", kept)
	mate.expect("shop", branchAndWork, "mended\nnewer\n")
}
