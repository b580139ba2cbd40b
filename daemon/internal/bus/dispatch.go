package bus

import (
	"os"
	"reflect"
	"slices"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/panics"
)

// methods are the members of one interface, by name.
type methods map[string]method

// method is what a caller must be allowed, and a function. The function may take
// an jobs.Caller or a *call first. Its other parameters and its results stand for
// the D-Bus arguments as dbusapi.Marshal has it, and a *jobs.Job for its path. Its
// last result is an error. If it succeeds, the *os.Files that it was given are
// its to close; those that it returns are closed once they have been sent.
type method struct {
	needs Action
	run   any
}

// call is one incoming method call.
type call struct {
	link    *link
	message *dbus.Message
	caller  jobs.Caller
}

func header[T any](message *dbus.Message, field dbus.HeaderField) T {
	value, _ := message.Headers[field].Value().(T)
	return value
}

func (c *call) path() dbus.ObjectPath { return header[dbus.ObjectPath](c.message, dbus.FieldPath) }
func (c *call) sender() string        { return header[string](c.message, dbus.FieldSender) }

// options takes method calls away from godbus. It starts a goroutine for each
// with no way to wait for it, and leaks the descriptors of those that it rejects.
func (l *link) options() []dbus.ConnOption {
	return []dbus.ConnOption{
		dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()),
		dbus.WithIncomingInterceptor(l.intercept),
	}
}

// intercept runs on the connection's reader, so a call counts before any later message is seen.
func (l *link) intercept(message *dbus.Message) {
	if message.Type != dbus.TypeMethodCall {
		if message.Type == dbus.TypeSignal {
			closeDescriptors(reflect.ValueOf(message.Body), nil)
		}
		return
	}
	own := *message
	message.Type = 0 // godbus passes over a message of no known type.
	l.server.calls.Add(1)
	release := l.server.daemon.Jobs.Hold()
	panics.Go(func() {
		defer l.server.calls.Add(-1)
		defer release()
		<-l.ready
		l.server.passGate()
		c := &call{link: l, message: &own}
		c.answer()
	})
}

func (c *call) dispatch() (results []reflect.Value, err error) {
	var files []*os.File
	wrapped := map[dbus.UnixFD]bool{}
	defer func() {
		closeDescriptors(reflect.ValueOf(c.message.Body), wrapped)
		for _, file := range files {
			if err != nil {
				_ = file.Close()
			}
		}
	}()
	m, err := c.method()
	if err != nil {
		return nil, err
	}
	if c.caller, err = c.link.caller(c.sender()); err != nil {
		return nil, err
	}
	function := reflect.ValueOf(m.run)
	args, body := []reflect.Value{}, c.message.Body
	for parameter := range function.Type().Ins() {
		value := reflect.New(parameter)
		switch into := value.Interface().(type) {
		case **call:
			*into = c
		case *jobs.Caller:
			*into = c.caller
		case **os.File:
			fd, ok := first(body).(dbus.UnixFD)
			if !ok || wrapped[fd] {
				return nil, dbusapi.InvalidArgument.With("expected a file descriptor")
			}
			*into, wrapped[fd], body = adopt(fd), true, body[1:]
			files = append(files, *into)
		default:
			if err := dbusapi.Unmarshal(first(body), into, true); err != nil {
				return nil, err
			}
			body = body[1:]
		}
		args = append(args, value.Elem())
	}
	if len(body) > 0 {
		return nil, dbusapi.InvalidArgument.With("too many arguments")
	}
	if err := c.admit(m, args); err != nil {
		return nil, err
	}
	err = panics.Catch(func() error {
		returned := function.Call(args)
		results = returned[:len(returned)-1]
		failure, _ := returned[len(returned)-1].Interface().(error)
		return failure
	})
	if err == nil && m.needs == ManageRemotes {
		signals{c.link.server}.remotesChanged()
	}
	return results, err
}

func first(body []any) any {
	if len(body) == 0 {
		return nil
	}
	return body[0]
}

func (c *call) method() (method, error) {
	iface, member := header[string](c.message, dbus.FieldInterface), header[string](c.message, dbus.FieldMember)
	if !c.link.isBus() && iface+"."+member == inviteMember {
		return method{Read, c.link.server.invited}, nil
	}
	return c.link.server.lookUp(c.path(), iface, member)
}

// lookUp finds a method. The interface may be left out, as D-Bus allows.
func (s *Server) lookUp(path dbus.ObjectPath, iface, member string) (method, error) {
	interfaces, err := s.interfacesAt(path)
	if err != nil {
		return method{}, err
	}
	for name, members := range interfaces {
		if m, found := members[member]; found && slices.Contains([]string{"", name}, iface) {
			return m, nil
		}
	}
	return method{}, dbusapi.ErrorName("org.freedesktop.DBus.Error.UnknownMethod").With(
		"%s has no method %s.%s; if karapacectl is newer than the running karapaced, restart that", path, iface, member)
}
