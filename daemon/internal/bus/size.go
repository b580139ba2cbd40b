package bus

import (
	"reflect"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
)

const (
	// maxBody leaves room for a header in 32 MiB. That is the limit of the system bus, and of any
	// other whose configuration sets none. A bus does not tell its limit, and disconnects who passes it.
	maxBody = 32<<20 - 64<<10
	// maxResult leaves room beside a job's result for the other properties of all jobs.
	maxResult = 24 << 20
)

// wireSize returns at least the bytes that a value takes in a message, without encoding it.
func wireSize(value any) int {
	const number, container = 8 + 7, 4 + 3 + 4 // with the most padding that each can need
	size := container
	switch value := value.(type) {
	case string:
		return 3 + 4 + len(value) + 1
	case dbus.Variant:
		return 1 + len(value.Signature().String()) + 1 + wireSize(value.Value())
	case []byte:
		return container + len(value)
	case dbusapi.Dict:
		for key, field := range value {
			size += 4 + wireSize(key) + wireSize(field)
		}
		return size
	}

	switch v := reflect.ValueOf(value); v.Kind() {
	case reflect.String:
		return wireSize(v.String())
	case reflect.Slice:
		for i := range v.Len() {
			size += wireSize(v.Index(i).Interface())
		}
	case reflect.Map:
		for key, element := range v.Seq2() {
			size += 7 + wireSize(key.Interface()) + wireSize(element.Interface())
		}
	default:
		return number
	}
	return size
}

// fitted returns a job's result if it takes at most room bytes. Otherwise it empties
// the lists, keeps the counts, and says so; ResultJSON then has the whole.
func fitted(result dbusapi.Dict, room int) dbusapi.Dict {
	if len(result) == 0 || wireSize(result) <= room {
		return result
	}
	short := dbusapi.Dict{"truncated": dbus.MakeVariant(true)}
	for key, field := range result {
		if list := reflect.ValueOf(field.Value()); list.Kind() == reflect.Slice {
			field = dbus.MakeVariant(reflect.Zero(list.Type()).Interface())
		}
		short[key] = field
	}
	return short
}
