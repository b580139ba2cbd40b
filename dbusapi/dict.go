package dbusapi

import (
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/godbus/dbus/v5"
)

// Dict is an a{sv}.
type Dict = map[string]dbus.Variant

// Marshal returns the form in which a value of this package's types crosses the
// bus. A struct becomes a Dict, without its nil pointers and its empty omitempty
// fields; an *os.File becomes a descriptor. A string may hold any bytes but NUL,
// and Unmarshal gives the same bytes back.
func Marshal(value any) any { return marshal(reflect.ValueOf(value)) }

func marshal(v reflect.Value) any {
	switch v.Kind() {
	case reflect.Pointer:
		if file, ok := v.Interface().(*os.File); ok {
			return dbus.UnixFD(file.Fd())
		}
		return marshal(v.Elem())
	case reflect.Struct:
		dict := make(Dict, v.NumField())
		for _, f := range fieldsOf(v.Type()) {
			value := v.FieldByIndex(f.index)
			if !value.IsZero() || !f.optional && value.Kind() != reflect.Pointer {
				dict[f.key] = dbus.MakeVariant(marshal(value))
			}
		}
		return dict
	case reflect.String:
		if v.Type() == reflect.TypeFor[dbus.ObjectPath]() {
			return v.Interface()
		}
		// A bus drops a message with a string that is not UTF-8, and the caller would wait for ever.
		return escapeBytes(v.String())
	case reflect.Slice:
		switch v.Type().Elem().Kind() {
		case reflect.Struct:
			return marshalAll[Dict](v)
		case reflect.String:
			return marshalAll[string](v)
		}
	}
	return v.Interface()
}

func marshalAll[T any](v reflect.Value) []T {
	out := make([]T, v.Len())
	for i := range out {
		out[i] = marshal(v.Index(i)).(T)
	}
	return out
}

// Unmarshal is the reverse of Marshal. With strict, as for options, an unknown
// key is an InvalidArgument; without, it is from a newer daemon and is skipped.
func Unmarshal(wire any, into any, strict bool) error {
	return unmarshal(wire, reflect.ValueOf(into).Elem(), strict)
}

func unmarshal(wire any, into reflect.Value, strict bool) error {
	from := reflect.ValueOf(wire)
	dict, isDict := wire.(Dict)
	switch {
	case into.Type() == reflect.TypeFor[*os.File]():
		if fd, ok := wire.(dbus.UnixFD); ok && !strict {
			syscall.CloseOnExec(int(fd))
			into.Set(reflect.ValueOf(os.NewFile(uintptr(fd), "the daemon's file")))
			return nil
		}
		return InvalidArgument.With("expected a file descriptor")
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return unmarshal(wire, into.Elem(), strict)
	case into.Kind() == reflect.Struct && isDict:
		return unmarshalFields(dict, into, strict)
	case !from.IsValid() || from.Type() == reflect.TypeFor[dbus.UnixFD]():
	case into.Kind() == reflect.String && from.Kind() == reflect.String:
		into.SetString(unescapeBytes(from.String()))
		return nil
	case into.Kind() == reflect.Slice && from.Kind() == reflect.Slice && !isReadyToUse(from.Type(), into.Type()):
		into.Set(reflect.MakeSlice(into.Type(), from.Len(), from.Len()))
		for i := range from.Len() {
			if err := unmarshal(from.Index(i).Interface(), into.Index(i), strict); err != nil {
				return err
			}
		}
		return nil
	case into.CanUint() && (from.CanUint() || from.CanInt() && from.Int() >= 0):
		// Scripting languages pick a width of their own for a number.
		if n := from.Convert(reflect.TypeFor[uint64]()).Uint(); !into.OverflowUint(n) {
			into.SetUint(n)
			return nil
		}
	case into.Kind() == from.Kind() && from.CanConvert(into.Type()):
		into.Set(from.Convert(into.Type()))
		return nil
	}
	return InvalidArgument.With("expected a value of D-Bus type %s", dbus.SignatureOf(marshal(into)))
}

// isReadyToUse reports whether a slice from the bus needs no conversion of its elements.
func isReadyToUse(from, into reflect.Type) bool {
	return from == into && into.Elem().Kind() != reflect.String
}

func unmarshalFields(dict Dict, into reflect.Value, strict bool) error {
	fields := fieldsOf(into.Type())
	for key, variant := range dict {
		if f, known := fields[key]; known {
			if err := unmarshal(variant.Value(), into.FieldByIndex(f.index), strict); err != nil {
				return InvalidArgument.With("%q: %v", key, err)
			}
		} else if strict {
			return InvalidArgument.With("unknown option %.80q; this method takes %s",
				key, fmt.Sprint(slices.Sorted(maps.Keys(fields))))
		}
	}
	return nil
}

type field struct {
	key      string
	index    []int
	optional bool
}

var fieldCache sync.Map // from reflect.Type to map[string]field

func fieldsOf(t reflect.Type) map[string]field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.(map[string]field)
	}
	fields := map[string]field{}
	for _, f := range reflect.VisibleFields(t) {
		if key, options, _ := strings.Cut(f.Tag.Get("json"), ","); key != "" && key != "-" {
			fields[key] = field{key, f.Index, options == "omitempty"}
		}
	}
	fieldCache.Store(t, fields)
	return fields
}
