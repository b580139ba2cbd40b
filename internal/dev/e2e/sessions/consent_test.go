package sessions_test

import (
	"os"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestManifestMountsAreAgreedToByTheirRealPath(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{
		".ssh/key": "private", ".config/karapace/notes": "private", "src/app/real/file": "public",
		"src/app/karapace.toml": "manifest_version = 1\n[base]\nimage = 'env:dev'\n[mounts]\ncache = './cache:/mnt'\n",
	})
	project := d.Path("src/app")
	d.in(project, d.Command("karapacectl", "build", "--name", "app")).Expect(0)

	for _, door := range []string{"run", "enter"} {
		try := func(target string, flags ...string) rig.Result {
			d.Shell("ln -sfn " + target + " src/app/cache")
			args := append(append([]string{door, "app"}, flags...), "--", "sh", "-c", "cat /mnt/* 2>/dev/null; true")
			return d.in(project, d.Command("karapacectl", args...))
		}

		try("real").Expect(0, project+"/real", "--allow-mounts")
		try("real", "--allow-mounts").Expect(0, project+"/real", "public")
		for _, real := range []string{".ssh", ".config/karapace"} {
			target := "../../" + real
			rig.Equal(t, try(target).Expect(0, d.Path(real), "only --bind").Stdout, "")
			rig.Equal(t, try(target, "--allow-mounts").Expect(2, d.Path(real), "only --bind").Stdout, "")
			try(target, "--bind", "cache:/mnt").Expect(0, "private")
		}
	}
}

func TestOnlyBindSharesAHiddenFolder(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	rig.WriteFiles(t, d.Home, map[string]string{
		"dotfiles/config/karapace/notes": "private", "run/keyring/notes": "private",
	})
	rig.Check(t, os.Symlink("dotfiles/config", d.Path(".config")))
	d.Env = append(d.Env, "XDG_RUNTIME_DIR="+d.Path("run"))

	for _, door := range []string{"run", "enter"} {
		for _, folder := range []string{".config/karapace", "run/keyring"} {
			result := d.in(d.Path(folder), d.Command("karapacectl", door, "dev", "--", "cat", d.Path(folder+"/notes")))
			result.Expect(1, "is hidden", "only --bind")
		}

		// The next command would find it under another name, and so not hide it.
		const move = `for name in dotfiles dotfiles/config .config .local .local/share; do
			if mv $name $name.moved 2>/dev/null; then echo $name; fi; done
			if rm .config 2>/dev/null; then echo removed; fi
			touch .local/a; ln .local/a dotfiles/config/b; rm .local/a dotfiles/config/b
			find /dev/.karapace ~ -name notes`
		rig.Equal(t, d.Ctl(door, "dev", "--", "sh", "-ec", move), "")
	}

	d.Try("enter", "dev", "--home", ".config/karapace", "--", "true").Expect(1, "is hidden")
	rig.Equal(t, d.run("cat /mnt/notes", "--bind", ".config/karapace:/mnt"), "private")
}

func TestRememberedBinds(t *testing.T) {
	t.Parallel()
	d := newDesk(t)
	disk := rig.WriteFiles(t, rig.TempDir(t), map[string]string{"work/file": "here\n"})
	d.Shell("ln -s " + disk + "/work work")

	rig.Equal(t, d.enter("cat ~/work/file", "--bind", "~/work:ro", "--remember"), "here\n")
	rig.Equal(t, d.enter("cat ~/work/file "+disk+"/work/file; ! touch ~/work/new 2>/dev/null"), "here\nhere\n")
	d.enter("test ! -e ~/work/file", "--without", "binds")

	d.Shell("mv " + disk + "/work " + disk + "/other")
	d.Try("enter", "dev", "--", "true").Expect(0, disk+"/work is missing")
	d.Shell("ln -s other " + disk + "/work")
	d.Try("enter", "dev", "--", "true").Expect(2, "now leads to "+disk+"/other")

	d.enter("true", "--without", "binds", "--remember")
	d.enter("test ! -e ~/work/file")
}
