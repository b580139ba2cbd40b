package merge

import (
	"strings"
)

// Lines is the format with one record in each line.
func Lines(key func(line string) string) Format {
	return Format{Split: func(text string) (records []Record, ok bool) {
		for line := range strings.Lines(text) {
			line = strings.TrimSuffix(line, "\n")
			records = append(records, Record{key(line), line + "\n"})
		}
		return records, true
	}}
}

// LastWord is the key of a line that ends in a path.
func LastWord(line string) string { return line[strings.LastIndexAny(line, " \t")+1:] }

// Paragraphs is the format of Debian's control files. The first line is the key, and a paragraph merges by fields.
var Paragraphs = Format{
	Split: func(text string) (records []Record, ok bool) {
		for paragraph := range strings.SplitSeq(text, "\n\n") {
			if paragraph = strings.Trim(paragraph, "\n"); paragraph != "" {
				first, _, _ := strings.Cut(paragraph, "\n")
				records = append(records, Record{first, paragraph + "\n\n"})
			}
		}
		return records, true
	},
	Combine: func(base, mine, theirs string) (merged string) {
		for _, field := range (Format{}).MergeRecords(Fields(base), Fields(mine), Fields(theirs)) {
			merged += field.Text
		}
		return merged + "\n"
	},
}

// Fields returns the fields of a paragraph by their names, each with the lines that continue it.
func Fields(paragraph string) (fields []Record) {
	start := 0
	for end := 0; end < len(paragraph); {
		line, _, _ := strings.Cut(paragraph[end:], "\n")
		end = min(end+len(line)+1, len(paragraph))
		if end < len(paragraph) && (paragraph[end] == ' ' || paragraph[end] == '\t') {
			continue
		}

		if name, _, isField := strings.Cut(paragraph[start:end], ":"); isField {
			fields = append(fields, Record{name, paragraph[start:end]})
		}
		start = end
	}
	return fields
}

// Certificates is the format of a bundle in PEM. Comments go with the certificate that follows them.
var Certificates = Format{Split: func(text string) (records []Record, ok bool) {
	start, end := 0, 0
	for line := range strings.Lines(text) {
		if end += len(line); !strings.HasPrefix(line, "-----END ") {
			continue
		}

		_, body, _ := strings.Cut(text[start:end], "-----BEGIN ")
		key := strings.Join(strings.Fields(body), "")
		records = append(records, Record{key, strings.TrimSuffix(text[start:end], "\n") + "\n"})
		start = end
	}
	return records, strings.TrimSpace(text[start:]) == ""
}}

// Keyring is the format of OpenPGP keys that follow one another in binary, as in apt's trusted.gpg.
var Keyring = Format{Split: func(text string) (records []Record, ok bool) {
	const publicKey = 6

	start := 0
	for end := 0; end < len(text); {
		tag, header, size, ok := packetHeader(text[end:])
		if !ok || size > len(text)-end-header || tag != publicKey && len(records) == 0 {
			return nil, false
		}

		if tag == publicKey {
			start = end
			records = append(records, Record{Key: text[end+header : end+header+size]})
		}
		end += header + size
		records[len(records)-1].Text = text[start:end]
	}
	return records, true
}}

// packetHeader reads the start of a packet, by section 4.2 of RFC 9580. No key has a packet of open length.
func packetHeader(text string) (tag byte, header, size int, ok bool) {
	if len(text) < 2 || text[0]&0x80 == 0 {
		return 0, 0, 0, false
	}

	// The size is in the bytes from first up to header.
	first := 1
	switch tag = text[0] & 0x3f; {
	case text[0]&0x40 == 0 && tag&3 < 3:
		tag, header = tag>>2, 1+1<<(tag&3)
	case text[0]&0x40 == 0:
		return 0, 0, 0, false
	case text[1] < 192:
		header = 2
	case text[1] < 224:
		header, size = 3, 192-192<<8
	case text[1] == 255:
		first, header = 2, 6
	default:
		return 0, 0, 0, false
	}
	if len(text) < header {
		return 0, 0, 0, false
	}

	number := 0
	for _, digit := range []byte(text[first:header]) {
		number = number<<8 | int(digit)
	}
	return tag, header, size + number, size+number >= 0
}
