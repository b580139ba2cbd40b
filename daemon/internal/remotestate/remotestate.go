// Package remotestate is what a store remembers of the remotes that it has used: that
// a remote was there, and the newest signature that it showed for each tag.
//
// Without that memory, an unmounted disk would look like a new remote, and an old
// signature like a current one. The files are in remotes/, beside store/.
package remotestate

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"time"

	"karapace.org/karapace/store"
	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/transfer/wire"
)

// State is the memory of one remote. It is safe for concurrent use.
type State struct {
	remote string
	// stem is the path of its files, without their endings.
	stem string
}

// Of returns what the store at root remembers of the remote with that name.
func Of(root, remote string) State {
	return State{remote: remote, stem: filepath.Join(root, "remotes", store.Sum([]byte(remote)).String()[:32])}
}

// WasThere reports whether NoteThere has been called since the last Forget.
func (s State) WasThere() bool {
	_, err := os.Stat(s.stem + ".seen")
	return err == nil
}

// NoteThere remembers that the remote exists.
func (s State) NoteThere() error {
	if s.WasThere() {
		return nil
	}
	return write(s.stem+".seen", []byte(s.remote+"\n"))
}

// Forget lets the remote be absent again. The signatures stay, since a new remote's will be later.
func (s State) Forget() error {
	if err := os.Remove(s.stem + ".seen"); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Signed is one signature of a tag.
type Signed struct {
	ID store.EnvID `json:"env_id"`
	At time.Time   `json:"at"`
	// Signer is the fingerprint of the trusted key, which for a certificate is its authority's.
	Signer string `json:"signer"`
}

// signatures guards every file of signatures from its reading to its writing.
var signatures sync.Mutex

// Advance remembers a signature as the tag's newest. If it knows a later one by a signer
// who still counts, it returns that instead, and remembers nothing.
func (s State) Advance(tag wire.Ref, signed Signed, counts func(signer string) bool) (later *Signed, err error) {
	signatures.Lock()
	defer signatures.Unlock()

	newest, err := s.readSignatures()
	if err != nil {
		return nil, err
	}

	known, found := newest[tag.String()]
	if found && counts(known.Signer) && !signed.At.After(known.At) {
		if known.At.After(signed.At) && known.ID != signed.ID {
			return &known, nil
		}
		return nil, nil
	}

	newest[tag.String()] = signed
	data, err := json.MarshalIndent(newest, "", "  ")
	if err != nil {
		return nil, err
	}
	return nil, write(s.stem+".signed", data)
}

func (s State) readSignatures() (map[string]Signed, error) {
	path := s.stem + ".signed"

	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return map[string]Signed{}, nil
	}
	if err != nil {
		return nil, err
	}

	var newest map[string]Signed
	if json.Unmarshal(data, &newest) != nil || newest == nil {
		return nil, store.Errorf(store.ErrIntegrity, "%s is damaged, so a replayed tag of %s would go unnoticed; "+
			"delete that file to trust the tags as they are now", path, s.remote)
	}
	return newest, nil
}

func write(path string, data []byte) error {
	dir := filepath.Dir(path)
	if err := durable.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	return durable.WriteFile(dir, path, data, 0o600)
}
