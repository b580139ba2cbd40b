package bus

import (
	"log/slog"
	"os"
	"reflect"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store/panics"
)

const limitsExceeded dbusapi.ErrorName = "org.freedesktop.DBus.Error.LimitsExceeded"

// answer carries out a call. Whatever goes wrong, the caller gets one reply.
func (c *call) answer() {
	err := panics.Catch(func() error {
		results, err := c.dispatch()
		if err != nil {
			return err
		}
		return c.returnResults(results)
	})
	if err != nil {
		failure := jobs.Classify(err)
		reply := c.newReply(dbus.TypeError, []any{failure.Message})
		reply.Headers[dbus.FieldErrorName] = dbus.MakeVariant(string(failure.Name))
		c.send(reply)
	}
}

func (c *call) returnResults(results []reflect.Value) error {
	var body []any
	for _, result := range results {
		switch value := result.Interface().(type) {
		case *jobs.Job:
			body = append(body, value.Status().ID.Path())
		case *os.File:
			defer value.Close()
			body = append(body, dbusapi.Marshal(value))
		case dbus.Variant:
			body = append(body, value)
		default:
			body = append(body, dbusapi.Marshal(value))
		}
	}
	if size := wireSize(body); size > maxBody {
		return limitsExceeded.With(
			"the answer to %s would take %d MiB, more than a bus carries; ListJSON and TagsJSON have no such limit",
			header[string](c.message, dbus.FieldMember), size>>20)
	}
	c.send(c.newReply(dbus.TypeMethodReply, body))
	return nil
}

func (c *call) newReply(kind dbus.Type, body []any) *dbus.Message {
	headers := map[dbus.HeaderField]dbus.Variant{dbus.FieldReplySerial: dbus.MakeVariant(c.message.Serial())}
	if sender := c.sender(); sender != "" {
		headers[dbus.FieldDestination] = dbus.MakeVariant(sender)
	}
	if len(body) > 0 {
		headers[dbus.FieldSignature] = dbus.MakeVariant(dbus.SignatureOf(body...))
	}
	return &dbus.Message{Type: kind, Headers: headers, Body: body}
}

func (c *call) send(reply *dbus.Message) {
	if c.message.Flags&dbus.FlagNoReplyExpected != 0 {
		return
	}
	sent := c.link.conn.Send(reply, nil)
	if sent.Err != nil && c.link.conn.Connected() {
		slog.Warn("could not answer a call", "member", header[string](c.message, dbus.FieldMember), "error", sent.Err)
	}
}
