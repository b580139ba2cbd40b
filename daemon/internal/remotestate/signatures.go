package remotestate

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"sync"
	"time"

	"karapace.org/karapace/internal/textfile"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// Signed is one signature of a tag.
type Signed struct {
	ID store.EnvID `json:"env_id"`
	At time.Time   `json:"at"`
	// Signer is the fingerprint of the trusted key, which for a certificate is its authority's.
	Signer string `json:"signer"`
}

// signatures is the content of a file: the newest signature for each NAME@TAG.
type signatures map[string]Signed

// changing guards every file of signatures from its reading to its writing.
var changing sync.Mutex

// Advance remembers a signature as the tag's newest. If it knows a later one by a signer
// who still counts, it returns that instead.
func (s State) Advance(tag wire.Ref, signed Signed, counts func(signer string) bool) (later *Signed, err error) {
	changing.Lock()
	defer changing.Unlock()

	newest := signed
	files := make([]signatures, len(s.stems))
	for i, stem := range s.stems {
		if files[i], err = readSignatures(stem + signedEnding); err != nil {
			return nil, err
		}
		if known, found := files[i][tag.String()]; found && counts(known.Signer) && known.At.After(newest.At) {
			newest = known
		}
	}

	for i, file := range files {
		if known := file[tag.String()]; known.At.Equal(newest.At) && counts(known.Signer) {
			continue
		}

		file[tag.String()] = newest
		data, err := json.MarshalIndent(file, "", "  ")
		if err == nil {
			err = write(s.stems[i]+signedEnding, data)
		}
		if err != nil {
			return nil, err
		}
	}

	if newest.ID != signed.ID {
		return &newest, nil
	}
	return nil, nil
}

func readSignatures(path string) (signatures, error) {
	data, err := os.ReadFile(path)
	if isAbsent(path, err) {
		return signatures{}, nil
	}
	if err != nil {
		return nil, fmt.Errorf("a replayed tag would go unnoticed: %w", textfile.CheckAbsence(path, err))
	}

	var file signatures
	if json.Unmarshal(data, &file) != nil || !file.isWhole() {
		return nil, store.Errorf(store.ErrIntegrity, "%s is damaged, so a replayed tag would go unnoticed; "+
			"delete that file to trust its remote's tags as they are now", path)
	}
	return file, nil
}

var fingerprintPattern = regexp.MustCompile(`^SHA256:[A-Za-z0-9+/]{43}$`)

// isWhole notices damage that is still JSON. A record without its time or its signer would hold nothing back.
func (all signatures) isWhole() bool {
	for tag, signed := range all {
		ref, err := wire.ParseRef(tag)
		if err != nil || ref.String() != tag || signed.ID.IsZero() || signed.At.IsZero() ||
			!fingerprintPattern.MatchString(signed.Signer) {
			return false
		}
	}
	return all != nil
}
