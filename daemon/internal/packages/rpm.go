package packages

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/inventory/rpmdb"
)

// rpmCaches are locks, and what SQLite and Berkeley DB share between processes.
var rpmCaches = paths{
	"/usr/lib/sysimage/rpm/.*.lock", "/usr/lib/sysimage/rpm/*-shm",
	"/var/lib/rpm/.*.lock", "/var/lib/rpm/*-shm", "/var/lib/rpm/__db.*",
}

func rpmFiles(ctx context.Context, list *fileList) error {
	keys := map[string]string{}
	for _, p := range list.installed {
		keys[p.Name+"."+p.Arch] = p.Key()
	}

	return inventory.RPMHeaders(ctx, list.tree, func(header rpmdb.Header) error {
		key := keys[header.Name()+"."+header.Arch()]
		for claimed := range header.Files() {
			kind := claimed.Mode & unix.S_IFMT
			file := File{Package: key, Config: claimed.Config, special: kind != unix.S_IFREG}
			if strings.Trim(claimed.Digest, "0") != "" {
				file.digest = claimed.Digest
			}

			err := list.count(len(claimed.Path) + len(claimed.Digest))
			if err == nil && !claimed.Ghost && kind != unix.S_IFDIR {
				err = list.add(ctx, claimed.Path, file)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func rpmIdentify(archive *Archive) error {
	file, err := os.Open(archive.Path)
	if err != nil {
		return err
	}
	defer file.Close()

	header, err := rpmdb.ReadPackage(file)
	if err != nil {
		return fmt.Errorf("read %.80q: %w", filepath.Base(archive.Path), err)
	}
	archive.Name, archive.Version, archive.Arch = header.Name(), header.Version(), header.Arch()
	return nil
}
