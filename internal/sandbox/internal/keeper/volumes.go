package keeper

import (
	"context"
	"fmt"
	"os"

	"karapace.org/karapace/internal/sandbox/internal/mounts"
	"karapace.org/karapace/internal/sandbox/internal/owners"
	"karapace.org/karapace/internal/sandbox/internal/session"
)

// volume is one that the session has claimed. It is held by descriptor, since a rename moves its folder.
type volume struct {
	dir, claim *os.File
}

func (v volume) path() string { return mounts.FDPath(v.dir.Fd()) }

// claimVolume keeps the sessions of a name's other versions from it.
func claimVolume(wanted mounts.Volume) (v volume, err error) {
	folder, err := session.OpenFolder(wanted.Dir)
	if err != nil {
		return v, err
	}
	defer folder.Close()
	if err := folder.CloseGate(context.Background()); err != nil {
		return v, err
	}

	if v.claim, err = folder.Claim(context.Background()); err == nil && v.claim == nil {
		err = fmt.Errorf("the volume %s is in use by another version's session; stop that one first", wanted.Path)
	}
	if err == nil {
		v.dir, err = os.Open(wanted.Dir)
	}
	return v, err
}

// mountVolumes gives each an overlay of its own, and with that a device by which its files are known to be the session's.
func (k *keeper) mountVolumes() error {
	s, root := k.stage, k.start.Overlay
	for i, wanted := range root.Volumes {
		v, err := claimVolume(wanted)
		if err != nil {
			return err
		}
		k.volumes = append(k.volumes, v)

		if !k.start.Maps.Several() {
			owners.Forget(v.path())
		} else if _, err := owners.Apply(v.path(), nil, owners.Adopted(root.Adopted)); err != nil {
			return fmt.Errorf("the volume %s: %w", wanted.Path, err)
		}

		target := s.path(session.StageVolume(i))
		if err := os.Mkdir(target, 0o755); err != nil {
			return err
		}
		overlay := mounts.Overlay{
			Dir: v.path(), Lowers: []string{v.path() + "/lower"}, ReadOnly: root.ReadOnly, ForceFUSE: root.ForceFUSE,
		}
		if err := s.mount(overlay, target); err != nil {
			return fmt.Errorf("the volume %s: %w", wanted.Path, err)
		}
		device, _ := mounts.Identify(target)
		s.devices = append(s.devices, device)
	}
	return nil
}

func (k *keeper) volumePaths() (paths []string) {
	for _, v := range k.start.Overlay.Volumes {
		paths = append(paths, v.Path)
	}
	return paths
}

func (k *keeper) releaseVolumes() {
	for _, v := range k.volumes {
		if k.start.Maps.Several() {
			_ = owners.Release(v.path()) // After a failure the marker stays, and the daemon tries again.
		}
		_ = os.Chmod(v.path()+"/work/work", 0o700) // The kernel leaves it with a mode on which a backup would fail.
		_ = v.claim.Close()
	}
}
