package packages

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// rpm has had three formats of database, so it is asked rather than read.
var (
	rpmDatabases = []string{"/usr/lib/sysimage/rpm", "/var/lib/rpm"}
	rpmCaches    = paths{"/usr/lib/sysimage/rpm/.rpm.lock", "/var/lib/rpm/.rpm.lock"}
)

// rpmIdentity prints the epoch only where it is not 0, as dnf and zypper do.
const rpmIdentity = `%{NAME}\t%{EPOCHNUM}:%{VERSION}-%{RELEASE}\t%{ARCH}\n`

// The bits of rpm's FILEFLAGS.
const (
	rpmConfig = 1 << 0
	rpmGhost  = 1 << 6
)

func rpmQuery(args ...string) Command {
	return Command{Args: append([]string{"rpm"}, args...), Env: steadyEnv, NoNetwork: true}
}

func parseRPMList(output string) []Package {
	var list []Package
	for line := range strings.SplitSeq(output, "\n") {
		fields := strings.Split(line, "\t")
		// rpm keeps each trusted key as a package.
		if len(fields) == 3 && fields[0] != "gpg-pubkey" {
			list = append(list, Package{Name: fields[0], Version: strings.TrimPrefix(fields[1], "0:"), Arch: fields[2]})
		}
	}
	return list
}

// rpmInstalled lists the packages, with requested telling by its name whether one was asked for.
func rpmInstalled(ctx context.Context, sys System, requested func(name string) bool) ([]Package, error) {
	output, err := sys.ask(ctx, rpmQuery("-qa", "--qf", rpmIdentity))
	if err != nil {
		return nil, err
	}

	list := parseRPMList(output)
	for i := range list {
		list[i].Requested = requested(list[i].Name)
	}
	return finish(list, "rpm", "."), nil
}

func rpmFiles(ctx context.Context, sys System) (Files, error) {
	list, err := rpmInstalled(ctx, sys, func(string) bool { return false })
	if err != nil {
		return nil, err
	}
	keys := map[string]string{}
	for _, p := range list {
		keys[p.Name+"."+p.Arch] = p.Key()
	}

	const format = `[%{=NAME}.%{=ARCH}\t%{FILEFLAGS}\t%{FILEMODES}\t%{FILEDIGESTS}\t%{FILENAMES}\n]`
	output, err := sys.ask(ctx, rpmQuery("-qa", "--qf", format))
	if err != nil {
		return nil, err
	}

	files, tree := Files{}, sys.view()
	for line := range strings.SplitSeq(output, "\n") {
		fields := strings.SplitN(line, "\t", 5)
		if len(fields) != 5 {
			continue
		}
		flags, _ := strconv.Atoi(fields[1])
		mode, _ := strconv.Atoi(fields[2])

		// A ghost is only a name that the package claims; its content is somebody else's.
		if flags&rpmGhost == 0 && mode&unix.S_IFMT != unix.S_IFDIR {
			digest := fields[3]
			if strings.Trim(digest, "0") == "" {
				digest = ""
			}
			special := mode&unix.S_IFMT != unix.S_IFREG
			files.add(tree, fields[4], File{Package: keys[fields[0]], Config: flags&rpmConfig != 0, digest: digest, special: special})
		}
	}
	return files, nil
}

// rpmIdentify asks rpm what each file holds.
func rpmIdentify(ctx context.Context, sys System, _ string, files []Archive, dir string) ([]Archive, error) {
	if len(files) == 0 {
		return nil, nil
	}

	query := rpmQuery("-qp", "--nosignature", "--qf", rpmIdentity)
	for _, file := range files {
		query.Args = append(query.Args, inside(dir, file))
	}
	output, err := sys.ask(ctx, withArchives(query, dir, true))
	if err != nil {
		return nil, err
	}

	list := parseRPMList(output)
	if len(list) != len(files) {
		return nil, fmt.Errorf("rpm described %d of %d files", len(list), len(files))
	}
	archives := slices.Clone(files)
	for i, p := range list {
		archives[i].Name, archives[i].Version, archives[i].Arch = p.Name, p.Version, p.Arch
	}
	return archives, nil
}
