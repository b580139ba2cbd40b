// Package rpmdb reads rpm's headers, from a package's file and from each of the three formats of its database.
//
// The input may be anything: the work is bounded by a file's size, and the memory by MaxHeaderSize.
package rpmdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
)

// MaxHeaderSize bounds what is read for one package. That of a package with 100,000 files has about 20 MB.
const MaxHeaderSize = 64 << 20

var (
	errDamaged  = errors.New("it is damaged")
	errTooLarge = fmt.Errorf("the record of one package is over the limit of %d MiB", MaxHeaderSize>>20)
)

// tag is the number of a field, as in rpmtag.h.
type tag uint32

const (
	tagName        tag = 1000
	tagVersion     tag = 1001
	tagRelease     tag = 1002
	tagEpoch       tag = 1003
	tagArch        tag = 1022
	tagFileModes   tag = 1030
	tagFileDigests tag = 1035
	tagFileFlags   tag = 1037
	tagSourceRPM   tag = 1044
	tagDirIndexes  tag = 1116
	tagBaseNames   tag = 1117
	tagDirNames    tag = 1118
)

const (
	indexEntrySize = 16
	// maxTags is rpm's own limit.
	maxTags = 0xffff
	// maxFiles bounds the lists of one package.
	maxFiles = 1 << 20
)

// Header describes one package.
type Header struct {
	index, data []byte
}

// parseHeader reads the number of tags, the size of their data, an index of the tags, and that data.
func parseHeader(blob []byte) (Header, error) {
	if len(blob) < 8 {
		return Header{}, errDamaged
	}
	tags, size := int64(binary.BigEndian.Uint32(blob)), int64(binary.BigEndian.Uint32(blob[4:]))
	end := 8 + tags*indexEntrySize
	if tags > maxTags || end+size > int64(len(blob)) {
		return Header{}, errDamaged
	}
	return Header{index: blob[8:end], data: blob[end : end+size]}, nil
}

// find returns the data from a tag's start on, and how many values it has. The last entry of a tag counts.
func (h Header) find(wanted tag) (data []byte, count int) {
	for entry := h.index; len(entry) > 0; entry = entry[indexEntrySize:] {
		at := binary.BigEndian.Uint32(entry[8:])
		if tag(binary.BigEndian.Uint32(entry)) == wanted && int64(at) <= int64(len(h.data)) {
			data, count = h.data[at:], int(min(binary.BigEndian.Uint32(entry[12:]), maxFiles))
		}
	}
	return data, count
}

func (h Header) texts(wanted tag) (values []string) {
	data, count := h.find(wanted)
	for len(values) < count && len(data) > 0 {
		var value []byte
		value, data, _ = bytes.Cut(data, []byte{0})
		values = append(values, string(value))
	}
	return values
}

func (h Header) text(wanted tag) string {
	data, _ := h.find(wanted)
	value, _, _ := bytes.Cut(data, []byte{0})
	return string(value)
}

// numbers reads values of width bytes each.
func (h Header) numbers(wanted tag, width int) (values []uint32) {
	data, count := h.find(wanted)
	for ; len(values) < count && len(data) >= width; data = data[width:] {
		var value uint32
		for _, b := range data[:width] {
			value = value<<8 | uint32(b)
		}
		values = append(values, value)
	}
	return values
}

// Name is the package's. rpm keeps each trusted key as a package named gpg-pubkey.
func (h Header) Name() string { return h.text(tagName) }

// Arch is empty for a key.
func (h Header) Arch() string { return h.text(tagArch) }

// SourceRPM is the file that the package was built from, as NAME-VERSION-RELEASE.src.rpm.
func (h Header) SourceRPM() string { return h.text(tagSourceRPM) }

// Version is [EPOCH:]VERSION-RELEASE. As with dnf and zypper, an epoch of 0 is left out.
func (h Header) Version() string {
	version := h.text(tagVersion) + "-" + h.text(tagRelease)
	if epoch := at(h.numbers(tagEpoch, 4), 0); epoch != 0 {
		return fmt.Sprint(epoch, ":", version)
	}
	return version
}

// File is a path that a package claims.
type File struct {
	Path string
	// Mode is as stat(2) has it.
	Mode uint32
	// Digest is in hex, and empty for all but regular files.
	Digest string
	// Config is for people to edit. A Ghost is only a name; its content is somebody else's.
	Config, Ghost bool
}

// Files lists the package's paths, folders too.
func (h Header) Files() iter.Seq[File] {
	const configFlag, ghostFlag = 1 << 0, 1 << 6

	return func(yield func(File) bool) {
		folders, folderOf := h.texts(tagDirNames), h.numbers(tagDirIndexes, 4)
		modes, flags, digests := h.numbers(tagFileModes, 2), h.numbers(tagFileFlags, 4), h.texts(tagFileDigests)

		for i, name := range h.texts(tagBaseNames) {
			file := File{
				Path: at(folders, int(at(folderOf, i))) + name, Mode: at(modes, i), Digest: at(digests, i),
				Config: at(flags, i)&configFlag != 0, Ghost: at(flags, i)&ghostFlag != 0,
			}
			if !yield(file) {
				return
			}
		}
	}
}

func at[T any](values []T, i int) (value T) {
	if 0 <= i && i < len(values) {
		return values[i]
	}
	return value
}

// ReadPackage returns the header of an .rpm file. A lead and a header of signatures stand before it.
func ReadPackage(file io.ReaderAt) (Header, error) {
	const leadSize, magic = 96, "\x8e\xad\xe8\x01\x00\x00\x00\x00"

	var blob []byte
	start := int64(leadSize)
	for range 2 {
		intro, err := readAt(file, start, int64(len(magic))+8)
		if err != nil || string(intro[:len(magic)]) != magic {
			return Header{}, errors.New("it is not an rpm package")
		}
		size := 8 + int64(binary.BigEndian.Uint32(intro[8:]))*indexEntrySize +
			int64(binary.BigEndian.Uint32(intro[12:]))
		if blob, err = readAt(file, start+int64(len(magic)), size); err != nil {
			return Header{}, err
		}
		start += int64(len(magic)) + (size+7)&^7
	}
	return parseHeader(blob)
}

func readAt(file io.ReaderAt, start, size int64) ([]byte, error) {
	if size > MaxHeaderSize {
		return nil, errTooLarge
	}
	data := make([]byte, size)
	if n, err := file.ReadAt(data, start); n < len(data) {
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return data, nil
}
