// Package store owns format v2 on disk: objects, layers, metadata, the lock,
// the write-ahead log, unpacked trees and garbage collection.
//
// It keeps these invariants:
//
//   - Every write is atomic and synced, and every read is verified.
//   - Objects are written before the layers that name them, and layers before
//     metadata. Removal goes in the opposite order.
//   - Whatever a Session has touched is safe from GC until the session closes.
//   - GC deletes nothing while any record that may be live is unreadable.
//   - Paths are built only from parsed ids, never from unchecked strings.
//   - What format v2 has no place for lives outside the store/ folder.
package store
