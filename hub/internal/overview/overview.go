// Package overview is how a protocol describes one of its repositories to people.
// It holds only the types, so that the protocols need not know the web page.
// Nothing here is authorised: whoever shows an Overview checks the right to read.
package overview

import (
	"context"
	"time"
)

// Overview is a page of a repository's versions.
type Overview struct {
	Description string
	// Latest is the version that a client gets or should ask for.
	Latest string
	// Total counts all versions, of which Versions has one window, the newest first.
	Total    int
	Versions []Version
	// HidesUpstream is set when the name would be fetched from an upstream if it were not published here.
	HidesUpstream bool
}

// Version is a version of a package or a bundle, or a tag of an image.
type Version struct {
	Name string
	// Digest, Publisher and Notice may be empty, and Size 0 if it is not known.
	Digest    string
	Size      int64
	Published time.Time
	Publisher string
	// Labels are a few words each, such as npm's tags or an image's platforms.
	Labels []string
	// Notice warns against using the version.
	Notice string
}

// Window selects at most Count items from an offset.
type Window struct{ From, Count int }

// Cut returns the part of a list that a window selects.
func Cut[T any](all []T, w Window) []T {
	all = all[min(w.From, len(all)):]
	return all[:min(w.Count, len(all))]
}

// Source describes the repositories of one protocol. Total is 0 for a name that it does not have.
type Source interface {
	Overview(ctx context.Context, name string, window Window) (Overview, error)
}
