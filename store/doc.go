// Package store owns format v2 on disk: objects, layers, metadata, the lock,
// the write-ahead log, unpacked trees and garbage collection.
//
// Open returns a Store. Each job begins a Session on it, writes objects and
// layers, and makes them visible with Adopt; the example shows an import.
//
// # Words
//
//   - An object is a file named by its hash, a layer is a small document that names
//     objects, and an environment's record (its metadata) names layers.
//   - A tree is an environment's layers, unpacked. Its upper folder holds the user's changes to that.
//   - A dropped environment has lost its name to a newer version, and waits for GC.
//   - To pin something is to keep GC from it for as long as a Session lasts.
//   - The original is the Rust program whose format this is.
//
// # Invariants
//
//   - Every write is atomic and synced, and every read is verified.
//   - Objects are written before the layers that name them, and layers before
//     metadata. Removal goes in the opposite order.
//   - Whatever a Session has touched is safe from GC until the session closes.
//   - GC deletes nothing while any record that may be live is unreadable.
//   - Only force takes the last copy of something that the user made.
//   - Paths are built only from parsed ids, never from unchecked strings.
//   - What format v2 has no place for lives outside the store/ folder.
//
// # The files
//
//	Records       ids, layer, manifest, metadata, json: the format's types and their bytes
//	Opening       store, format, lock, recovery, wal
//	Content       session, object, content (an object's file), incoming (downloads), layers
//	Compact store layout (turning it, and back), split (one object), mend
//	Environments  environments (listing), adopt, names, displace, state, removal, notes
//	User's work   work (what must be kept), upper, changes, otherowners, snapshot*, restore, recount
//	Running       tree, sharing (hard links between trees), relatives, originalimage, lease
//	Upkeep        gcplan (finds garbage), gc (removes it), dropped, usage
//	Damage        damage, verify, verifytrees, repair
//	Helpers       errors, files, cache (of records), background (a writer on another core)
//
// To follow an import, read object, layers and adopt. For GC, read gcplan, work
// and gc. For what happens after a crash, read wal and recovery.
//
// # The packages below it
//
// None of them imports this one.
//
//	layertar            packs and unpacks layers
//	durable             writes files atomically
//	panics              turns a worker's panic into an error
//	priority            runs work behind the user's other programs
//	internal/wal        the log's entries, and the paths that they may remove
//	internal/splittar   a tar without the content that a tree has
//	internal/pins       what jobs are using
//	internal/keylock    one lock for each key
//	internal/gcplan     the mark step of GC
//	internal/upperdir   an upper folder's ledger, deletions and fingerprint
//	internal/diskusage  sizes of trees that share files
//	internal/fsprobe    what a file system lacks
//	internal/dirfd      walks and removals that follow no link
package store
