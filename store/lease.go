package store

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/wal"
	"karapace.org/karapace/store/layertar"
)

// ErrNotUnpacked means that an environment's tree must be unpacked first.
var ErrNotUnpacked = errors.New("not unpacked")

// Lease is the right to run on an environment's overlay. The environment is
// Running for as long as any process has Lock open, whatever becomes of this one.
type Lease struct {
	Lock *os.File
	// Dir is env/<id>, which holds upper, work and merged.
	Dir string
	// Lowers are the overlay's lower folders, topmost first.
	Lowers []string
	// ReadOnly is set for a frozen environment.
	ReadOnly bool
	// First is set if this lease made the environment Running. Its taker sees to AwaitLeases and Settle.
	First bool
}

func (s *Store) leasePath(id EnvID) string       { return s.envPath(id) + "/lease" }
func (s *Store) upperPath(id EnvID) string       { return s.envPath(id) + "/upper" }
func (s *Store) mountPointsPath(id EnvID) string { return s.envPath(id) + "/mountpoints" }

// hasOtherOwners reports whether a session has given files to the user's
// subordinate ids. Only a process that has those ids can read or remove them.
func (s *Store) hasOtherOwners(id EnvID) bool { return exists(s.envPath(id) + "/owners.real") }

// Lowers returns the folders below an environment's changes, topmost first. It
// fails with ErrNotUnpacked if Unpack has yet to make the tree.
func (s *Session) Lowers(env Metadata) ([]string, error) {
	if env.BaseLayer.IsZero() {
		return nil, Errorf(ErrInvalid,
			"%s was never built, so it has no files; build it with the original Karapace, or import a tree",
			env.Label())
	}
	s.pin(treeKey(env))
	tree, unpacked := s.store.Tree(env)
	lowers := []string{tree}
	if env.MadeByOriginal() {
		image, found := s.originalImage(env)
		if !found {
			return nil, Errorf(ErrNotFound,
				"%s has no root file system here: the original Karapace made it as changes to a distribution image, "+
					"and this store lacks that image; rebuild it with the original, or import a whole tree",
				env.Label())
		}
		lowers = append(lowers, image)
	}
	if !unpacked {
		return nil, Errorf(ErrNotUnpacked, "%s has not been unpacked yet; call Unpack first", env.Label())
	}
	return lowers, nil
}

// Lease makes an environment Running. Its entry in the log holds the state to
// return to, so a start-up finds what was running without reading every record.
func (s *Session) Lease(env Metadata) (Lease, error) {
	if env.State == Archived {
		return Lease{}, errArchived(env)
	}
	lowers, err := s.Lowers(env)
	if err == nil {
		err = s.LinkLower(env)
	}
	if err != nil {
		return Lease{}, err
	}
	s.unshareTree(env)

	st := s.store
	defer st.lockRest(env.ID)()
	unlock, locked := st.exclusive.TryLock(restoreKey(env.ID))
	if !locked {
		return Lease{}, Errorf(ErrBusy, "%s is being restored; try again when that is done", env.Label())
	}
	defer unlock()

	if env, err = st.readMetadata(env.ID); err == nil {
		err = st.prepareUpper(env)
	}
	if err != nil {
		return Lease{}, err
	}
	return st.makeRunning(env.ID, Lease{Dir: st.envPath(env.ID), Lowers: lowers})
}

// makeRunning completes a lease. The caller holds lockRest.
func (s *Store) makeRunning(id EnvID, lease Lease) (Lease, error) {
	s.records.Lock()
	defer s.records.Unlock()

	env, err := s.readMetadata(id)
	if err != nil {
		return Lease{}, err
	}
	if env.State == Archived {
		return Lease{}, errArchived(env)
	}
	if lease.Lock, err = s.takeLease(id); err != nil {
		return Lease{}, err
	}
	entered := s.entered()[id]
	lease.First = entered == nil
	if lease.First {
		if entered, err = s.enter(env); err != nil {
			return Lease{}, errors.Join(err, lease.Lock.Close())
		}
	}
	lease.ReadOnly = entered.entry.Steps[0].ResetState.TargetState == Frozen
	return lease, nil
}

func errArchived(env Metadata) error {
	return Errorf(ErrBusy, "%s is archived; `karapacectl unarchive %[1]s` brings it back", env.Label())
}

// takeLease uses a lock that belongs to the open file, and so travels with the descriptor.
func (s *Store) takeLease(id EnvID) (*os.File, error) {
	for _, dir := range []string{"upper", "work", "merged"} {
		if err := makeRoot(s.envPath(id) + "/" + dir); err != nil && !errors.Is(err, fs.ErrExist) {
			return nil, err
		}
	}
	lock, err := os.OpenFile(s.leasePath(id), os.O_RDONLY|os.O_CREATE, privateFile)
	if err != nil {
		return nil, err
	}
	if err := waitForLock(lock, unix.F_RDLCK); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

// makeRoot makes a folder that may become "/", whatever the umask.
func makeRoot(path string) error {
	if err := os.Mkdir(path, 0o755); err != nil {
		return err
	}
	return errors.Join(os.Chmod(path, 0o755), durable.SyncDir(filepath.Dir(path)))
}

func waitForLock(file *os.File, kind int16) error {
	for {
		err := unix.FcntlFlock(file.Fd(), unix.F_OFD_SETLKW, &unix.Flock_t{Type: kind})
		if !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("lock the lease", err)
		}
	}
}

func (s *Store) enter(env Metadata) (*operation, error) {
	rest := Built
	if env.State == Frozen {
		rest = Frozen
	}
	op, err := s.logOperation(wal.Enter, env.ID, walStep{ResetState: &resetState{env.ID, rest}})
	if err != nil {
		return nil, err
	}
	env.State = Running
	if env, err = s.spare(env); err == nil {
		err = s.writeMetadata(env)
	}
	if err != nil {
		return nil, errors.Join(err, op.runSteps())
	}
	return op, nil
}

// entered returns the log's entry for each environment that a lease made Running.
func (s *Store) entered() map[EnvID]*operation {
	found := map[EnvID]*operation{}
	ops, _ := s.unfinishedOperations()
	for _, op := range ops {
		if op.isEnter() {
			found[op.entry.Steps[0].ResetState.EnvID] = op
		}
	}
	return found
}

func (o *operation) isEnter() bool {
	return o.entry.Kind == wal.Enter && len(o.entry.Steps) == 1 && o.entry.Steps[0].ResetState != nil
}

// Leased returns the environments that are Running under a lease.
func (s *Store) Leased() (ids []EnvID) {
	s.records.Lock()
	defer s.records.Unlock()
	for id := range s.entered() {
		ids = append(ids, id)
	}
	return ids
}

// AwaitLeases blocks until nobody holds a lease on an environment.
func (s *Store) AwaitLeases(id EnvID) error {
	file, err := os.OpenFile(s.leasePath(id), os.O_RDWR, 0)
	if err != nil {
		return ignoreMissing(err)
	}
	defer file.Close()
	return waitForLock(file, unix.F_WRLCK)
}

func (s *Store) isLeased(id EnvID) bool {
	file, err := os.Open(s.leasePath(id))
	if err != nil {
		return false
	}
	defer file.Close()
	// A write lock is that of AwaitLeases, which has found no lease.
	probe := unix.Flock_t{Type: unix.F_WRLCK}
	return unix.FcntlFlock(file.Fd(), unix.F_OFD_GETLK, &probe) == nil && probe.Type == unix.F_RDLCK
}

// Settle ends an environment's Running state, unless a lease is still held.
func (s *Store) Settle(id EnvID) (running bool, err error) {
	defer s.lockRest(id)()
	s.records.Lock()
	op := s.entered()[id]
	s.records.Unlock()

	if op != nil {
		return op.settle()
	}
	return false, nil
}

// leave is settle for recovery. After a session that was killed it keeps the
// entry, so that the daemon finds it and takes the files back before it settles.
func (o *operation) leave() (running bool, err error) {
	if o.store.hasOtherOwners(o.entry.Steps[0].ResetState.EnvID) {
		return true, nil
	}

	return o.settle()
}

// settle finishes an Enter entry. If the state cannot be written, as on a full
// disk, the entry stays for another try.
func (o *operation) settle() (running bool, err error) {
	s, step := o.store, o.entry.Steps[0]
	id := step.ResetState.EnvID
	if s.isLeased(id) {
		return true, nil
	}
	if upper, err := s.openUpper(id); err == nil {
		upper.RemoveMountPoints()
		_ = upper.Dir.Close()
	}
	_ = os.Remove(s.mountPointsPath(id))
	s.sealUpper(id)

	s.records.Lock()
	defer s.records.Unlock()
	if err := s.runStep(step); err != nil {
		return true, err
	}
	if s.readNotes(id).Spared {
		listing, _ := s.list()
		env, _ := listing.Get(id)
		_ = s.recount(listing, env) // The next GC tries again.
	}
	return false, o.finish()
}

func (s *Store) openUpper(id EnvID) (layertar.Upper, error) {
	records, _ := readRecord(s.mountPointsPath(id))
	dir, err := os.Open(s.upperPath(id))
	return layertar.Upper{Dir: dir, MountPoints: layertar.ParseMountPoints(records)}, err
}
