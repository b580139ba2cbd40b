package carry

import (
	"context"
	"errors"
	"path"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/packages"
)

// generator is a program that makes some files from others. The paths are patterns, and a folder covers all in it.
type generator struct {
	outputs, inputs []string
	// program is a pattern too. An argument "DIR" stands for the folder of an output.
	program string
	args    []string
}

// The places in which distributions keep programs and libraries.
const (
	anyBin = "/usr/*bin/"
	anyLib = "/usr/lib*/"
	// multiarch is Debian's.
	multiarch = "/usr/lib/*-linux-*/"
)

var generators = []generator{
	{
		outputs: []string{"/etc/ssl/certs", "/var/lib/ca-certificates"},
		program: anyBin + "update-ca-certificates", args: []string{"--fresh"},
	},
	{
		outputs: []string{"/etc/pki/ca-trust/extracted", "/etc/ca-certificates/extracted", "/etc/ssl/certs"},
		program: anyBin + "update-ca-trust",
	},
	{
		outputs: []string{"/usr/lib/locale/locale-archive"}, inputs: []string{"/etc/locale.gen", anyBin + "localedef"},
		program: anyBin + "locale-gen",
	},
	{
		outputs: []string{anyLib + "gconv/gconv-modules.cache", multiarch + "gconv/gconv-modules.cache"},
		program: anyBin + "iconvconfig",
	},
	{
		outputs: []string{"/usr/share/mime"},
		program: anyBin + "update-mime-database", args: []string{"/usr/share/mime"},
	},
	{outputs: []string{"/etc/mailcap"}, program: anyBin + "update-mime"},
	{
		outputs: []string{"/usr/share/applications/mimeinfo.cache"}, inputs: []string{"/usr/share/applications"},
		program: anyBin + "update-desktop-database", args: []string{"DIR"},
	},
	{
		outputs: []string{"/usr/share/icons/*/icon-theme.cache"}, inputs: []string{"/usr/share/icons"},
		program: anyBin + "gtk*-update-icon-cache", args: []string{"--force", "--ignore-theme-index", "DIR"},
	},
	{
		outputs: []string{"/usr/share/glib-2.0/schemas/gschemas.compiled"}, program: anyBin + "glib-compile-schemas",
		args: []string{"DIR"},
	},
	{
		outputs: []string{"/usr/share/glib-2.0/schemas/gschemas.compiled"},
		program: multiarch + "glib-2.0/glib-compile-schemas", args: []string{"DIR"},
	},
	{
		outputs: []string{"/etc/dconf/db/local", "/etc/dconf/db/site"}, program: anyBin + "dconf",
		args: []string{"update"},
	},
	{
		outputs: []string{"/usr/share/info/dir"}, inputs: []string{"/usr/share/info"},
		program: anyBin + "update-info-dir",
	},
	{
		outputs: []string{"/etc/udev/hwdb.bin"}, inputs: []string{"/usr/lib/udev/hwdb.d"},
		program: anyBin + "systemd-hwdb", args: []string{"update"},
	},
	{outputs: []string{"/var/lib/texmf/ls-R*"}, program: anyBin + "mktexlsr"},
}

// certificateBundles are outputs to which people also add by hand.
var certificateBundles = []string{
	"/etc/ssl/certs/ca-certificates.crt", "/var/lib/ca-certificates/ca-bundle.pem",
	"/etc/pki/ca-trust/extracted/*/*bundle*", "/etc/ca-certificates/extracted/*bundle*",
}

// staleOutput is a generator whose output the user changed, while the new base changed that or what it is made from.
type staleOutput struct {
	generator
	dirs []string
	// contested are the edits of outputs that both sides changed. They are made only if the generator cannot run.
	contested []edit
}

// findStale returns the edits that are left without the contested ones.
func findStale(step Step, onto *filetree.Tree, edits []edit) (stale []staleOutput, rest []edit) {
	// What cannot be read counts as changed.
	baseChanged := func(name string) bool {
		same, _ := filetree.SameTree(step.Before.Get(name), onto.Get(name))
		return !same
	}

	for _, g := range generators {
		changed := func(pattern string) bool {
			return slices.ContainsFunc(append(step.Before.Glob(pattern), onto.Glob(pattern)...), baseChanged)
		}
		isOutput := func(e edit) bool {
			return packages.Covers(g.outputs, e.path) && !e.after.IsDir() && e.manner == merging
		}

		hasProgram := len(step.After.Glob(g.program))+len(onto.Glob(g.program)) > 0
		if !hasProgram || !slices.ContainsFunc(edits, isOutput) ||
			!slices.ContainsFunc(slices.Concat(g.outputs, g.inputs), changed) {
			continue
		}

		s := staleOutput{generator: g}
		edits = slices.DeleteFunc(edits, func(e edit) bool {
			if !isOutput(e) {
				return false
			}
			if dir := path.Dir(e.path); slices.Contains(g.args, "DIR") && !slices.Contains(s.dirs, dir) {
				s.dirs = append(s.dirs, dir)
			}
			if baseChanged(e.path) {
				s.contested = append(s.contested, e)
			}
			return baseChanged(e.path)
		})
		stale = append(stale, s)
	}
	return stale, edits
}

// regenerate runs the generators on the finished tree.
func (r *replay) regenerate(ctx context.Context, s *survey, stale []staleOutput) error {
	if len(stale) == 0 {
		return nil
	}

	ran := make([]bool, len(stale))
	tree, err := r.carrier.runOn(ctx, r.tree, func(ctx context.Context, sys packages.System) (err error) {
		for i := 0; i < len(stale) && err == nil; i++ {
			ran[i], err = stale[i].run(ctx, sys, r.tree)
		}
		return err
	})
	if err != nil {
		return err
	}
	r.tree = tree

	// A certificate that only the user's bundle has was added by hand, unless their package of certificates brought it.
	byHand := !slices.ContainsFunc(s.change.Upgrade, func(key string) bool { return strings.HasPrefix(key, "ca-cert") })
	for i, output := range stale {
		edits := slices.DeleteFunc(output.contested, func(e edit) bool {
			return ran[i] && (!byHand || !packages.Covers(certificateBundles, e.path))
		})
		if err := r.apply(ctx, edits); err != nil {
			return err
		}
	}
	return nil
}

// run returns false if the tree lacks the program, or that fails.
func (s staleOutput) run(ctx context.Context, sys packages.System, tree *filetree.Tree) (bool, error) {
	programs := tree.Glob(s.program)
	if len(programs) == 0 {
		return false, nil
	}

	for i := range max(len(s.dirs), 1) {
		args := append([]string{programs[0]}, s.args...)
		if at := slices.Index(args, "DIR"); at >= 0 {
			args[at] = s.dirs[i]
		}

		err := sys.Run(ctx, packages.Command{Args: args, NoNetwork: true})
		if _, failed := errors.AsType[*packages.CommandError](err); failed {
			return false, nil
		} else if err != nil {
			return false, err
		}
	}
	return true, nil
}
