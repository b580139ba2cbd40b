package merge

import (
	"strings"
)

// Record is one entry of a file whose entries stand alone. Its text includes whatever ends it.
type Record struct{ Key, Text string }

// Format is a kind of file that merges record by record, so that it never has a conflict.
type Format struct {
	// Split returns false for a text of another format.
	Split func(text string) ([]Record, bool)
	// Combine, unless it is nil, settles a record that both sides changed. Otherwise the user's stands.
	Combine func(base, mine, theirs string) string
}

// Merge returns theirs with the records that the user added, changed and removed.
func (f Format) Merge(base, mine, theirs []byte) ([]byte, bool) {
	baseRecords, baseOK := f.Split(string(base))
	myRecords, myOK := f.Split(string(mine))
	theirRecords, theirOK := f.Split(string(theirs))
	if !baseOK || !myOK || !theirOK {
		return nil, false
	}

	var merged []byte
	for _, record := range f.MergeRecords(baseRecords, myRecords, theirRecords) {
		merged = append(merged, record.Text...)
	}
	return merged, true
}

// MergeRecords is Merge for records that the caller reads and writes.
func (f Format) MergeRecords(base, mine, theirs []Record) (merged []Record) {
	inBase, inMine, inTheirs := byKey(base), byKey(mine), byKey(theirs)

	done := map[string]bool{}
	for _, side := range [][]Record{theirs, mine} {
		for _, record := range side {
			old, my, their := inBase[record.Key], inMine[record.Key], inTheirs[record.Key]

			text := Value(old, my, their)
			if f.Combine != nil && my != old && their != old && my != "" && their != "" {
				text = f.Combine(old, my, their)
			}
			if text != "" && !done[record.Key] {
				merged = append(merged, Record{record.Key, text})
			}
			done[record.Key] = true
		}
	}
	return merged
}

// byKey joins the texts of records that share a key.
func byKey(records []Record) map[string]string {
	parts := make(map[string][]string, len(records))
	for _, record := range records {
		parts[record.Key] = append(parts[record.Key], record.Text)
	}

	texts := make(map[string]string, len(parts))
	for key, list := range parts {
		texts[key] = strings.Join(list, "")
	}
	return texts
}
