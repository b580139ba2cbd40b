package exchange

import (
	"fmt"
	"strings"

	"karapace.org/karapace/daemon/internal/reply"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

func transferResult(
	env store.Metadata, name string, client *transfer.Client, tag wire.Ref, stats transfer.Stats,
) dbusapi.TransferResult {
	result := dbusapi.TransferResult{
		EnvID:          reply.EnvID(env.ID),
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
		return fmt.Sprintf("all %s already there", reply.Size(stats.ContentBytes))
	}
	if stats.StreamBytes > 0 {
		streams := "compressed copies"
		if stats.Deltas > 0 {
			streams += " and deltas"
		}
		return fmt.Sprintf("wrote %s, and %s of %s to speed up pulls",
			reply.Size(stats.WireBytes-stats.StreamBytes), reply.Size(stats.StreamBytes), streams)
	}

	line := fmt.Sprintf("%s %s for %s", verb, reply.Size(stats.WireBytes), reply.Size(stats.ContentBytes))
	var how []string
	if saved := stats.ContentBytes - stats.WireBytes; saved > stats.ContentBytes/100 {
		how = append(how, fmt.Sprintf("%d%% saved", saved*100/stats.ContentBytes))
	}
	if stats.Deltas > 0 {
		how = append(how, "as a delta")
	}
	if stats.ResumedBytes > 0 {
		how = append(how, "resumed after "+reply.Size(stats.ResumedBytes))
	}
	if len(how) > 0 {
		line += " (" + strings.Join(how, ", ") + ")"
	}
	return line
}
