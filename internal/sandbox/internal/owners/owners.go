// Package owners turns file owners from the form in which they rest and travel
// into real ones for a session, and back.
//
// At rest every file in an environment's folder is the user's own, so that they
// and the daemon can read and delete it, and another owner is an extended
// attribute. Real owners exist only while the folder has the file Marker. Each
// step can be killed and done again. The caller is root in a user namespace that
// has the user as 0 and their subordinate ids above.
package owners

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"strings"

	"github.com/gofrs/flock"
	"golang.org/x/sys/unix"
)

// The files in an environment's folder.
const (
	// Marker says that some files may have real owners.
	Marker = "owners.real"
	// listFile names the files in upper that have the attribute, to spare the next start a search.
	listFile = "owners.list"
	// copiesDir holds copies of the lower folders' files that have the attribute.
	copiesDir = "owners.lower"
)

// tokenAttribute on upper ties it to its list, so that the list is not used for a restored folder.
// The overlay hides attributes with this prefix, and layers leave them out.
const tokenAttribute = "user.overlay.karapace.owners"

// AreReal reports whether an environment's folder may have files of other users.
func AreReal(dir string) bool {
	_, err := os.Lstat(dir + "/" + Marker)
	return err == nil
}

// Forget makes the next Apply search upper. It is for when something else may copy files into it.
func Forget(dir string) { _ = os.Remove(dir + "/" + listFile) }

// Apply gives the files of an overlay their real owners, and returns the lower folders to mount.
// Those of the adopted user keep their attribute and stay root's.
func Apply(dir string, lowers []string, adopted Adopted) ([]string, error) {
	if AreReal(dir) {
		if err := Recover(dir); err != nil {
			return nil, err
		}
	}
	if err := os.WriteFile(dir+"/"+Marker, []byte(adopted.suffix()), 0o600); err != nil {
		return nil, err
	}

	upper := dir + "/upper"
	token := readAttribute(upper, tokenAttribute)
	paths, known := readList(dir+"/"+listFile, token+adopted.suffix())
	if !known || token == "" {
		var err error
		if paths, err = search(upper); err != nil {
			return nil, err
		}
	}
	Forget(dir)
	if err := applyUnread(upper, adopted.without(upper, paths)); err != nil {
		return nil, err
	}

	return applyToLowers(dir+"/"+copiesDir, lowers, adopted)
}

// applyUnread waits for a commit or a diff that began before the marker was there. That reads with
// the user's own rights, and has a shared lock on the folder.
func applyUnread(upper string, paths []string) error {
	if len(paths) == 0 {
		return nil
	}

	lock := flock.New(upper, flock.SetFlag(os.O_RDONLY))
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	return applyAll(upper, paths)
}

// Release is the way back, when nothing runs on the overlay any more.
func Release(dir string) error { return release(dir, false) }

func release(dir string, interrupted bool) error {
	upper := dir + "/upper"
	paths, upperErr := releaseAll(upper)
	if interrupted && upperErr == nil {
		paths, upperErr = finishInterrupted(upper)
	}
	_, copiesErr := releaseAll(dir + "/" + copiesDir)
	_, workErr := releaseAll(dir + "/work")
	if err := errors.Join(upperErr, copiesErr, workErr); err != nil {
		return err
	}

	// Without the list the next start is only slower.
	if token := rand.Text(); unix.Setxattr(upper, tokenAttribute, []byte(token), 0) == nil {
		suffix, _ := os.ReadFile(dir + "/" + Marker)
		_ = writeList(dir+"/"+listFile, token+string(suffix), paths)
	}

	return ignoreMissing(os.Remove(dir + "/" + Marker))
}

// Recover is Release after a session that did not end in order.
func Recover(dir string) error {
	// After a power cut the copies may be incomplete.
	if err := os.RemoveAll(dir + "/" + copiesDir); err != nil {
		return err
	}

	return release(dir, true)
}

// A list is a token, the paths and the token again, parted by NULs. One that was cut short so does not count.
func writeList(file, token string, paths []string) error {
	fields := append(append([]string{token}, paths...), token)
	return os.WriteFile(file, []byte(strings.Join(fields, "\x00")), 0o600)
}

func readList(file, token string) (paths []string, ok bool) {
	data, _ := os.ReadFile(file)
	fields := strings.Split(string(data), "\x00")
	if token == "" || len(fields) < 2 || fields[0] != token || fields[len(fields)-1] != token {
		return nil, false
	}

	return fields[1 : len(fields)-1], true
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}

	return err
}
