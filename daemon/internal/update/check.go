package update

import (
	"errors"
	"io"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"karapace.org/karapace/daemon/internal/contents"
	"karapace.org/karapace/daemon/internal/filetree"
	"karapace.org/karapace/daemon/internal/inventory"
	"karapace.org/karapace/daemon/internal/rebase"
	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/printable"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
)

// announce says what an update that is available brings.
func (u *attempt) announce(client *transfer.Client, name string, tars []store.Digest, size string) {
	// The update is there all the same, and will meet any damage again.
	if err := u.comparePackages(client, name, tars); err != nil && !errors.Is(err, errors.ErrUnsupported) {
		slog.Debug("could not list an update's packages", "name", u.request.name, "error", err)
	}

	parts := []string{u.result.RemoteID.Short() + " from " + client.Name(), "no signature checked", size}
	if u.result.Signer != "" {
		parts[1] = "signed by " + u.result.Signer
	}
	switch changed := len(u.result.Packages); {
	case changed > 0:
		parts = append(parts, reply.Count(changed, "package")+" changed")
	case !u.result.PackagesKnown && !u.opts.Download:
		parts = append(parts, "--download shows its packages")
	}
	u.say(dbusapi.UpdateAvailable, "%s has an update: %s", u.request.name, strings.Join(parts, ", "))
}

func describeEstimate(estimate transfer.Estimate) string {
	switch {
	case estimate.Unknown:
		return "the size of the download is unknown"
	case !estimate.Exact:
		return "at most " + reply.Size(estimate.DownloadBytes) + " to download"
	case estimate.DownloadBytes == 0:
		return "already downloaded"
	}
	return reply.Size(estimate.DownloadBytes) + " to download"
}

// comparePackages compares the present base with the new one, whose tars need not be in the store.
func (u *attempt) comparePackages(client *transfer.Client, name string, tars []store.Digest) error {
	offered, err := u.packagesIn(client, tars)
	fromHub := errors.Is(err, errors.ErrUnsupported)
	if fromHub {
		offered, err = u.packagesOnHub(client, name)
	}
	if err != nil {
		return err
	}
	present, err := u.basePackages()
	if err != nil {
		return err
	}

	if fromHub {
		// A hub reads fewer databases, and lists a package without its architecture.
		if len(offered) == 0 && len(present) > 0 {
			return nil
		}
		maps.DeleteFunc(present, func(key, _ string) bool {
			bare, _, isForeign := strings.Cut(key, ":")
			if isForeign && present[bare] == "" {
				delete(offered, bare)
			}
			return isForeign
		})
	}

	u.result.Packages, u.result.PackagesKnown = contents.Changes(present, offered), true
	for i, c := range u.result.Packages {
		c.Name, c.Old, c.New = printable.String(c.Name), printable.String(c.Old), printable.String(c.New)
		u.result.Packages[i] = c
	}
	return nil
}

func (u *attempt) basePackages() (contents.Packages, error) {
	tars, err := u.Session.Tars(rebase.LowerPart(u.shared, u.baseCount))
	if err != nil {
		return nil, err
	}
	return u.packagesIn(nil, tars)
}

// packagesIn reads the headers and the package records of tars, in the store or else in a directory remote.
func (u *attempt) packagesIn(client *transfer.Client, tars []store.Digest) (contents.Packages, error) {
	tree := filetree.New()
	for _, tar := range tars {
		layer, closer, err := u.openTar(client, tar)
		if err != nil {
			return nil, err
		}
		defer closer.Close()

		if tree, err = tree.With(u.Ctx, layer); err != nil {
			return nil, err
		}
	}

	files := inventory.InLayers(tree)
	installed, err := inventory.Detect(files).Packages(u.Ctx, files)

	list := contents.Packages{}
	for _, p := range installed {
		list[p.Key()] = p.Version
	}
	return list, err
}

func (u *attempt) openTar(client *transfer.Client, tar store.Digest) (*io.SectionReader, io.Closer, error) {
	if _, present := u.Session.ObjectSize(tar); present || client == nil {
		object, err := u.Session.OpenObject(tar)
		if err != nil {
			return nil, nil, err
		}
		return object.Unverified(), object, nil
	}

	file, err := client.OpenObject(tar)
	if err != nil {
		return nil, nil, err
	}
	size, _ := file.Seek(0, io.SeekEnd) // A failure shows as a tar with nothing in it.
	return io.NewSectionReader(file, 0, size), file, nil
}

func (u *attempt) packagesOnHub(client *transfer.Client, name string) (contents.Packages, error) {
	listed, err := client.Installed(u.Ctx, name, u.move.Pulled.ID)

	offered := contents.Packages{}
	for _, p := range listed {
		if p.Version != "" {
			offered[p.Name] = p.Version
		}
	}
	return offered, err
}

// losesPackages reports whether the downloaded base may lack something that
// the present one has. Security updates do not.
func (u *attempt) losesPackages() bool {
	tars, errTars := u.Session.Tars(u.move.Base)
	offered, errOffered := u.packagesIn(nil, tars)
	present, errPresent := u.basePackages()

	isLost := func(change dbusapi.PackageChange) bool { return change.New == "" }
	return errors.Join(errTars, errOffered, errPresent) != nil || len(present) == 0 ||
		slices.ContainsFunc(contents.Changes(present, offered), isLost)
}
