package store

import (
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"strings"

	"karapace.org/karapace/store/durable"
	"karapace.org/karapace/store/internal/fsprobe"
)

// This file tells a new store from one that has lost a part, and ours from other formats.

const (
	formatVersion = 2
	// compactVersion makes the original and earlier releases refuse a compact store, which they would misread.
	// It leaves the numbers after 2 to the original.
	compactVersion = 1002
	versionPath    = "store/version"
)

type versionFile struct {
	FormatVersion int `json:"format_version"`
	// Undoing is set while a compact store is being turned back.
	Undoing bool `json:"undoing,omitempty"`
}

// checkFolders refuses a store with a part missing. Made anew, the part would be empty: GC
// would take what it referred to, and new work would go where a mount will hide it.
func (s *Store) checkFolders() error {
	for _, dir := range []string{"", "store", envDir, imagesDir, objectsDir, layersDir, metadataDir} {
		path := strings.TrimSuffix(s.path(dir), "/")
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) && exists(path) {
			target, _ := os.Readlink(path)
			return Errorf(ErrIntegrity, "%s is a link to %s, which is not there; mount that disk, or remove the link",
				path, target)
		}
	}

	hasContent := !isEmptyDir(s.path(layersDir)) || !isEmptyDir(s.path(objectsDir))
	if !exists(s.path(metadataDir)) && (hasContent || s.hasEnvironmentFolders()) {
		return Errorf(ErrIntegrity, "%s is missing, but the store has other content; mount its disk or put it back "+
			"from a backup, or make that folder to go on without the records", s.path(metadataDir))
	}
	return nil
}

func (s *Store) hasEnvironmentFolders() bool {
	folders, _ := keysIn[EnvID](s, envDir)
	return len(folders) > 0
}

// prepare makes what a new store lacks, and recovers an old one. The caller has the lock.
func (s *Store) prepare() error {
	_, err := s.readVersion()
	if errors.Is(err, fs.ErrNotExist) {
		err = s.writeVersion()
	}
	if err != nil {
		return err
	}

	for _, dir := range []string{metadataDir, objectsDir, layersDir, stagingDir, walDir} {
		if err := durable.MkdirAll(s.path(dir), privateDir); err != nil {
			return err
		}
	}
	if err := s.checkFileSystem(); err != nil {
		return err
	}
	return s.recover()
}

// writeVersion goes by the records, if there are any: each must be one of format v2.
func (s *Store) writeVersion() error {
	ids, err := keysIn[EnvID](s, metadataDir)
	if err != nil {
		return err
	}
	for _, id := range ids {
		if _, err := s.readMetadata(id); err != nil {
			return Errorf(ErrIntegrity,
				"%s is missing, and %s is not a record of format %d, so the store's format is unknown; "+
					"put that file back from a backup", s.path(versionPath), s.metadataPath(id), formatVersion)
		}
	}

	version := versionFile{FormatVersion: formatVersion}
	s.maySplit.Store(true)
	split, err := s.splitObjects()
	if len(split) > 0 || err != nil {
		version.FormatVersion = compactVersion
	} else {
		s.maySplit.Store(false)
	}
	return durable.WriteFile(s.path("store"), s.path(versionPath), marshalPretty(version), privateFile)
}

func (s *Store) changeVersion(to versionFile) error {
	if now, err := s.readVersion(); err != nil || now == to {
		return err
	}
	s.maySplit.Store(true)
	return s.writeFile(s.path(versionPath), marshalPretty(to))
}

// checkFileSystem refuses to start a store on a disk such as exFAT. One that is there already opens, to be copied from.
func (s *Store) checkFileSystem() error {
	missing := fsprobe.Lacks(s.path(stagingDir))
	if len(missing) == 0 {
		return nil
	}

	err := Errorf(ErrInvalid, "the file system of %s has no %s, which a store needs; put the store on one such as "+
		"ext4, XFS or Btrfs, and use this disk as a remote (`karapacectl push --remote DIR`)",
		s.root, strings.Join(missing, ", no "))
	if isEmptyDir(s.path(metadataDir)) {
		return err
	}
	slog.Warn(err.Error())
	return nil
}

// checkFormat comes before every listing and every write, as the format demands.
func (s *Store) checkFormat() error {
	_, err := s.readVersion()
	if errors.Is(err, fs.ErrNotExist) {
		return Errorf(ErrIntegrity,
			"%s has gone since the store was opened; mount its disk again, or restart karapaced",
			s.path(versionPath))
	}
	return err
}

func (s *Store) readVersion() (file versionFile, err error) {
	path := s.path(versionPath)
	data, err := readRecord(path)
	if err != nil {
		return file, err
	}

	err = json.Unmarshal(data, &file)
	switch found := file.FormatVersion; {
	case err != nil || found == 0:
		return file, Errorf(ErrIntegrity,
			"%s is damaged; if this is a format %d store, delete that file and restart karapaced, "+
				"which writes it again", path, formatVersion)
	case found == compactVersion:
		s.maySplit.Store(true)
	case found < formatVersion:
		return file, Errorf(ErrIntegrity,
			"%s says format %d, which cannot be migrated; use another folder and import or pull "+
				"the environments again", path, found)
	case found > formatVersion:
		return file, Errorf(ErrIntegrity,
			"%s says format %d, but this Karapace knows only format %d; upgrade Karapace", path, found, formatVersion)
	}
	return file, nil
}
