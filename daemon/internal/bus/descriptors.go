package bus

import (
	"os"
	"reflect"

	"github.com/godbus/dbus/v5"
	"golang.org/x/sys/unix"
)

// adopt takes over a received descriptor.
func adopt(fd dbus.UnixFD) *os.File {
	unix.CloseOnExec(int(fd))
	return os.NewFile(uintptr(fd), "the caller's file")
}

// closeDescriptors closes every descriptor in a message's body, at any depth,
// except those in handled. A body may name one descriptor twice.
func closeDescriptors(body reflect.Value, handled map[dbus.UnixFD]bool) {
	if handled == nil {
		handled = map[dbus.UnixFD]bool{}
	}
	switch body.Kind() {
	case reflect.Interface:
		closeDescriptors(body.Elem(), handled)
	case reflect.Slice, reflect.Map:
		for _, element := range body.Seq2() {
			closeDescriptors(element, handled)
		}
	case reflect.Struct:
		if variant, ok := body.Interface().(dbus.Variant); ok {
			closeDescriptors(reflect.ValueOf(variant.Value()), handled)
		}
	case reflect.Int32:
		if fd, ok := body.Interface().(dbus.UnixFD); ok && !handled[fd] {
			handled[fd] = true
			_ = unix.Close(int(fd))
		}
	}
}
