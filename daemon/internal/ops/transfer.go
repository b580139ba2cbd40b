package ops

import (
	"fmt"
	"strings"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// historyTag returns how the history of a name refers to a tag on the client's remote.
func historyTag(client *transfer.Client, ref wire.Ref) history.Tag {
	return history.Tag{Remote: client.Name(), Address: client.Name(), Ref: ref.String()}
}

// historyLink returns the record of what a tag was found to point at.
func historyLink(tag history.Tag, resolution transfer.Resolution) history.Link {
	return history.Link{Tag: tag, ID: resolution.ID, PushedAt: resolution.PushedAt.Time(), Signer: resolution.Signer}
}

func transferResult(
	env store.Metadata, name string, client *transfer.Client, tag wire.Ref, stats transfer.Stats,
) dbusapi.TransferResult {
	result := dbusapi.TransferResult{
		EnvID:          envID(env.ID),
		Name:           name,
		Remote:         client.Name(),
		WireBytes:      uint64(stats.WireBytes),
		SizeBytes:      uint64(stats.ContentBytes),
		ResumedBytes:   uint64(stats.ResumedBytes),
		MovedObjects:   uint64(stats.Moved),
		SkippedObjects: uint64(stats.Skipped),
		DeltaObjects:   uint64(stats.Deltas),
	}
	if tag != (wire.Ref{}) {
		result.Tag = tag.String()
	}
	return result
}

// savings says what moved and what was saved, and how.
func savings(verb string, stats transfer.Stats) string {
	if stats.Moved == 0 {
		return fmt.Sprintf("all %s already there", size(stats.ContentBytes))
	}
	if stats.StreamBytes > 0 {
		streams := "compressed copies"
		if stats.Deltas > 0 {
			streams += " and deltas"
		}
		return fmt.Sprintf("wrote %s, and %s of %s to speed up pulls",
			size(stats.WireBytes-stats.StreamBytes), size(stats.StreamBytes), streams)
	}

	line := fmt.Sprintf("%s %s for %s", verb, size(stats.WireBytes), size(stats.ContentBytes))
	var how []string
	if saved := stats.ContentBytes - stats.WireBytes; saved > stats.ContentBytes/100 {
		how = append(how, fmt.Sprintf("%d%% saved", saved*100/stats.ContentBytes))
	}
	if stats.Deltas > 0 {
		how = append(how, "as a delta")
	}
	if stats.ResumedBytes > 0 {
		how = append(how, "resumed after "+size(stats.ResumedBytes))
	}
	if len(how) > 0 {
		line += " (" + strings.Join(how, ", ") + ")"
	}
	return line
}
