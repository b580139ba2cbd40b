package front

import (
	"net/http"
	"time"
)

// Stamp dates a document that can change, in Unix seconds, for Last-Modified.
//
// An HTTP date cannot tell two changes in one second apart, and If-Modified-Since
// would then keep a client on the first. So each change takes a later stamp than
// the one before, even if that runs ahead of the clock. The zero Stamp is unknown.
type Stamp int64

// Next returns the stamp for a change that is made now.
func (s Stamp) Next() Stamp { return max(s+1, Stamp(time.Now().Unix())) }

// Announce sets Last-Modified, and returns the time to give ServeBytes or ServeBlob.
// That is zero, so that no date earns a 304, while the stamp is unknown or in the future.
func (s Stamp) Announce(w http.ResponseWriter) time.Time {
	now, stamped := time.Now(), time.Unix(int64(s), 0)
	if s == 0 || stamped.After(now) {
		AnnounceDate(w, now)
		return time.Time{}
	}

	AnnounceDate(w, stamped)
	return stamped
}

// AnnounceDate sets Last-Modified for a document that only its ETag can validate.
func AnnounceDate(w http.ResponseWriter, modified time.Time) {
	w.Header().Set("Last-Modified", modified.UTC().Format(http.TimeFormat))
}
