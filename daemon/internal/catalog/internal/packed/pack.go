package packed

import (
	"context"
	"errors"
	"io"

	"karapace.org/karapace/internal/chains"
	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer/delta"
)

// PackOptions adjusts Pack.
type PackOptions struct {
	// Progress, which may be nil, hears how much of the version has been coded.
	Progress func(done, total int64)
	// Users spares a caller that packs many versions a new count for each. Pack takes the version out of it.
	Users Users
}

// Pack copies a dropped version into the archive, as deltas against successor,
// which is in the store. The next GC that is given Claims removes the plain copy.
func (l *Locked) Pack(ctx context.Context, env, successor store.Metadata, opts PackOptions) error {
	session, err := l.store.Begin()
	if err != nil {
		return err
	}
	defer session.Close()

	dropped, err := session.DescribeDropped(ctx, env)
	if err != nil {
		return err
	}
	version := Version{DroppedVersion: dropped}
	tars, err := session.Tars(env)
	if err != nil {
		return err
	}
	version.PlainBytes = totalSize(session, tars)

	// An object that another environment has too stays plain, and is a root.
	if opts.Users == nil {
		if opts.Users, err = l.Users(); err != nil {
			return err
		}
	}
	var own []store.Digest
	for _, object := range version.Objects {
		if users := opts.Users[object]; len(users) == 0 || len(users) == 1 && users[env.ID] {
			own = append(own, object)
		}
	}
	bases, err := session.Tars(successor)
	if err != nil {
		return err
	}

	// Rebuilding a small object should not have to wait for a far larger one.
	policy := chains.Policy[store.Digest]{NoLargeBase: true, Size: func(object store.Digest) int64 {
		return totalSize(session, []store.Digest{object})
	}}

	p := packer{Locked: l, ctx: ctx, session: session, opts: opts, total: totalSize(session, own)}
	for _, object := range own {
		if err := p.pack(object, policy.Base(object, tars, bases)); err != nil {
			return err
		}
	}
	if err := l.writeRecord(version); err != nil {
		return err
	}

	for _, object := range version.Objects {
		delete(opts.Users[object], env.ID)
	}
	return nil
}

// Users has the store's environments by each of their manifests and tars.
type Users map[store.Digest]map[store.EnvID]bool

// Users reads them from the store.
func (a Archive) Users() (Users, error) {
	session, err := a.store.Begin()
	if err != nil {
		return nil, err
	}
	defer session.Close()

	listing, err := a.store.List()
	users := Users{}
	for _, env := range listing.Environments {
		tars, _ := session.Tars(env) // Damage is for verify to report.
		for _, object := range append(tars, env.ManifestHash) {
			if users[object] == nil {
				users[object] = map[store.EnvID]bool{}
			}
			users[object][env.ID] = true
		}
	}
	return users, err
}

func totalSize(session *store.Session, objects []store.Digest) (total int64) {
	for _, object := range objects {
		size, _ := session.ObjectSize(object)
		total += size
	}
	return total
}

// frameSize is below the encoder's own, which leaves the daemon memory for the job that may start meanwhile.
const frameSize = 1 << 20

// packer writes the deltas of one version.
type packer struct {
	*Locked
	ctx         context.Context
	session     *store.Session
	opts        PackOptions
	done, total int64
}

// pack writes an object's delta. base may be zero.
func (p *packer) pack(object, base store.Digest) error {
	target, err := p.session.OpenObject(object)
	if err != nil {
		return err
	}
	defer target.Close()

	header := delta.Header{Target: object, Base: base, Size: target.Size()}
	var baseBytes *io.SectionReader
	if !base.IsZero() {
		opened, err := p.openBase(base)
		if err != nil {
			return err
		}
		defer opened.Close()
		header.Format, baseBytes = delta.KPD2, opened.Unverified()
	}

	file, err := durable.Create(p.staging(), 0o600)
	if err != nil {
		return err
	}
	defer file.Discard()
	if err := p.encode(file, header, target.Unverified(), baseBytes); err != nil {
		return err
	}
	if err := p.checkRebuilds(file.Name(), object, baseBytes); err != nil {
		return err
	}

	p.done += target.Size()
	if err := durable.MkdirAll(p.path(deltasDir), 0o700); err != nil {
		return err
	}
	return file.Commit(p.deltaPath(object))
}

// openBase makes an object fit to be a base.
func (p *packer) openBase(base store.Digest) (*store.Object, error) {
	// A delta against damaged bytes would stop working when they are repaired.
	if err := p.session.VerifyObject(p.ctx, base); err != nil {
		return nil, err
	}
	// It may have been packed before, and its own delta could lead back here.
	if err := removeDurably(p.deltaPath(base)); err != nil {
		return nil, err
	}
	return p.session.OpenObject(base)
}

func (p *packer) encode(w io.Writer, header delta.Header, target, base *io.SectionReader) error {
	opts := delta.Options{FrameSize: frameSize}
	if p.opts.Progress != nil {
		opts.Progress = func(offset int64) { p.opts.Progress(p.done+offset, p.total) }
	}

	hasher := store.NewHasher()
	if err := delta.Encode(p.ctx, io.MultiWriter(w, hasher), header, target, base, opts); err != nil {
		return err
	}
	_, err := w.Write(hasher.Sum(nil))
	return err
}

// checkRebuilds reads a new delta back, since the plain copy is about to go.
func (p *packer) checkRebuilds(path string, object store.Digest, base *io.SectionReader) error {
	hasher := store.NewHasher()
	if err := applyDelta(p.ctx, hasher, path, base); err != nil {
		return err
	}
	if store.Digest(hasher.Sum(nil)) == object {
		return nil
	}

	if err := p.session.VerifyObject(p.ctx, object); err != nil {
		return err
	}
	return errors.New("its delta does not give the same bytes back; please report this")
}
