package wire

import (
	"encoding/json"

	"karapace.org/karapace/store"
)

const (
	// HistoryPath is the hub's route for a History. It takes the query parameter "tag".
	HistoryPath = "history"
	// HistoryFile is where a directory keeps its History.
	HistoryFile = "history.json"

	// MaxHistoryEvents is how many events one History holds at most. Older ones are left out.
	MaxHistoryEvents = 10_000
	// MaxHistorySize is the limit on a History document.
	MaxHistorySize = 16 << 20
)

// History lists the changes to a remote's tags, newest first.
type History struct {
	Events []TagEvent `json:"events"`
}

// TagEvent is one change to one tag.
type TagEvent struct {
	// Tag is NAME@TAG.
	Tag string `json:"tag"`
	// EnvID is the new value, or zero if the tag was deleted.
	EnvID store.EnvID `json:"env_id"`
	// Previous is the old value, or zero if the tag was new.
	Previous store.EnvID `json:"previous"`
	// By is the hub's account, or USER@HOST in a directory. It is empty if nobody is known.
	By string `json:"by"`
	// At is the time by the remote's clock.
	At store.Timestamp `json:"at"`
}

// ParseHistory decodes a History document.
func ParseHistory(data []byte) (History, error) {
	if len(data) > MaxHistorySize {
		return History{}, store.Errorf(store.ErrIntegrity,
			"the history of tags is over the limit of %d MiB", MaxHistorySize>>20)
	}

	var history History
	if err := json.Unmarshal(data, &history); err != nil {
		return History{}, store.Errorf(store.ErrIntegrity, "the history of tags is not valid: %v", err)
	}

	history.Events = history.Events[:min(len(history.Events), MaxHistoryEvents)]
	return history, nil
}
