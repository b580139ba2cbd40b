package merge

import (
	"slices"
	"strconv"
	"strings"
)

// Table is the layout of an account file: one line for each name, in fields parted by colons.
type Table struct {
	// UserField and GroupField hold a numeric id, or are 0 if no field does.
	UserField, GroupField int
	// ListFields hold names parted by commas.
	ListFields []int
}

// The account files.
var (
	Passwd  = Table{UserField: 2, GroupField: 3}
	Group   = Table{GroupField: 2, ListFields: []int{3}}
	Shadow  = Table{}
	GShadow = Table{ListFields: []int{2, 3}}
)

// idField is where passwd and group keep an account's own number.
const idField = 2

// The ranges from which a new number is taken, as in the usual login.defs.
const (
	firstSystemID  = 100
	firstRegularID = 1000
)

// Renumbering maps the user's numbers of accounts to those that they have after the merge.
type Renumbering map[uint32]uint32

// Of returns the new number for an id.
func (r Renumbering) Of(id uint32) uint32 {
	if renumbered, found := r[id]; found {
		return renumbered
	}
	return id
}

// Renumber settles the numbers in a passwd or group file. An account that both
// sides have takes the new version's number, unless the user changed it. One
// that only the user has keeps its number, unless the new version has given
// that to another.
func Renumber(base, mine, theirs []byte) Renumbering {
	baseIDs, _ := numbers(base)
	myIDs, myNames := numbers(mine)
	theirIDs, _ := numbers(theirs)

	// A number that the new version had all along was shared on purpose, as by a second name for root.
	taken, newlyTaken := map[uint32]bool{}, map[uint32]bool{}
	for name, id := range theirIDs {
		taken[id] = true
		if old, known := baseIDs[name]; !known || old != id {
			newlyTaken[id] = true
		}
	}
	for _, id := range myIDs {
		taken[id] = true
	}

	renumbering := Renumbering{}
	for _, name := range myNames {
		id := myIDs[name]
		old, inBase := baseIDs[name]
		their, inTheirs := theirIDs[name]

		if _, settled := renumbering[id]; settled || id == 0 || inTheirs && their == id {
			continue
		}
		if inTheirs && (!inBase || old == id) {
			renumbering[id] = their
		} else if newlyTaken[id] {
			renumbering[id] = freeID(id, taken)
		}
	}
	return renumbering
}

// freeID takes a number of the same range as like.
func freeID(like uint32, taken map[uint32]bool) uint32 {
	id := uint32(firstSystemID)
	if like >= firstRegularID {
		id = firstRegularID
	}
	for taken[id] {
		id++
	}

	taken[id] = true
	return id
}

func numbers(data []byte) (ids map[string]uint32, names []string) {
	lines, _, _ := parse(data)

	ids = map[string]uint32{}
	for _, line := range lines {
		if fields := strings.Split(line, ":"); len(fields) > idField {
			if id, err := strconv.ParseUint(fields[idField], 10, 32); err == nil {
				ids[fields[0]] = uint32(id)
				names = append(names, fields[0])
			}
		}
	}
	return ids, names
}

// Merge merges account by account and field by field, so it fails only on what
// is not text. Where both changed a field, the user's stands.
func (t Table) Merge(base, mine, theirs []byte, users, groups Renumbering) ([]byte, bool) {
	return byLines(base, mine, theirs, func(base, mine, theirs []string) ([]string, bool) {
		baseRows, myRows, theirRows := rowsOf(base), rowsOf(mine), rowsOf(theirs)

		var merged []string
		for _, line := range theirs {
			name := nameOf(line)
			switch {
			case myRows[name] != nil:
				row := t.mergeRow(baseRows[name], myRows[name], strings.Split(line, ":"), users, groups)
				merged = append(merged, strings.Join(row, ":"))
			case baseRows[name] == nil:
				merged = append(merged, line)
			}
		}

		for _, line := range mine {
			name := nameOf(line)
			if theirRows[name] == nil && !slices.Equal(baseRows[name], myRows[name]) {
				merged = append(merged, strings.Join(t.renumbered(strings.Split(line, ":"), users, groups), ":"))
			}
		}
		return merged, true
	})
}

func (t Table) mergeRow(base, mine, theirs []string, users, groups Renumbering) []string {
	if slices.Equal(base, mine) {
		return theirs
	}

	merged := t.renumbered(mine, users, groups)
	if len(mine) != len(theirs) || base != nil && len(base) != len(mine) {
		return merged
	}
	if base == nil {
		base = make([]string, len(mine))
	}

	members := func(list string) []string { return strings.FieldsFunc(list, func(r rune) bool { return r == ',' }) }
	for i := range merged {
		switch {
		case mine[i] == base[i]:
			merged[i] = theirs[i]
		case slices.Contains(t.ListFields, i):
			merged[i] = strings.Join(mergeSets(members(base[i]), members(mine[i]), members(theirs[i])), ",")
		}
	}
	return merged
}

func (t Table) renumbered(row []string, users, groups Renumbering) []string {
	row = slices.Clone(row)
	renumber := func(field int, renumbering Renumbering) {
		if field == 0 || field >= len(row) {
			return
		}
		if id, err := strconv.ParseUint(row[field], 10, 32); err == nil {
			row[field] = strconv.FormatUint(uint64(renumbering.Of(uint32(id))), 10)
		}
	}

	renumber(t.UserField, users)
	renumber(t.GroupField, groups)
	return row
}

func nameOf(line string) string {
	name, _, _ := strings.Cut(line, ":")
	return name
}

func rowsOf(lines []string) map[string][]string {
	rows := make(map[string][]string, len(lines))
	for _, line := range lines {
		rows[nameOf(line)] = strings.Split(line, ":")
	}
	return rows
}
