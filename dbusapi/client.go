package dbusapi

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"

	"github.com/godbus/dbus/v5"
)

// Client is a connection to one daemon, which stays up until the client is closed.
type Client struct {
	conn *dbus.Conn
	// socket is what conn reads from, where there is no bus.
	socket *net.UnixConn
	// Daemon describes the daemon at the other end.
	Daemon DaemonInfo
}

// Dial connects through the bus at address, which starts the daemon if activate
// is set and it can. It fails with ErrNoDaemon if there is none, or one that is exiting.
func Dial(ctx context.Context, address string, activate bool) (*Client, error) {
	// The default handler can reorder signals.
	conn, err := dbus.Connect(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return nil, fmt.Errorf("connect to the bus: %w", err)
	}
	flags := dbus.FlagNoAutoStart
	if activate {
		flags = 0
	}
	c, err := hold(ctx, &Client{conn: conn}, flags)
	if err != nil {
		return nil, err
	}
	// From here on only the unique name is used, so a successor is never taken for this daemon.
	name := c.Daemon.UniqueName
	signalsErr := conn.AddMatchSignalContext(ctx, dbus.WithMatchSender(name), dbus.WithMatchInterface(Interface))
	departureErr := conn.AddMatchSignalContext(ctx,
		dbus.WithMatchSender(busDriver), dbus.WithMatchMember("NameOwnerChanged"), dbus.WithMatchArg(0, name))
	err = errors.Join(signalsErr, departureErr)
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return c, nil
}

const busDriver = "org.freedesktop.DBus"

// DialStore connects to the daemon of a user's store without a bus. It fails
// with ErrNoDaemon if there is none.
func DialStore(ctx context.Context, store string) (*Client, error) {
	root, err := os.Open(store)
	if err != nil {
		return nil, ErrNoDaemon
	}
	defer root.Close()
	// A socket's path may have 107 bytes, and a store's may have more.
	shortPath := fmt.Sprintf("/proc/self/fd/%d/%s", root.Fd(), SocketName)
	socket, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: shortPath})
	if err != nil {
		return nil, ErrNoDaemon
	}
	conn, err := dbus.DialUnix(socket, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	defer context.AfterFunc(ctx, func() { _ = socket.CloseRead() })()
	if err := conn.Auth(nil); err != nil {
		_ = conn.Close()
		return nil, ErrNoDaemon
	}
	return hold(ctx, &Client{conn: conn, socket: socket}, 0)
}

func hold(ctx context.Context, c *Client, flags dbus.Flags) (*Client, error) {
	err := c.reply(c.conn.Object(BusName, Path).CallWithContext(ctx, Interface+".Hold", flags), &c.Daemon)
	if err == nil {
		return c, nil
	}
	_ = c.Close()
	if errors.Is(err, ErrDaemonGone) || errors.Is(err, Busy) {
		return nil, ErrNoDaemon
	}
	return nil, err
}

// Close ends the connection. Jobs go on.
func (c *Client) Close() error {
	// godbus panics if its socket is closed while it waits for the rest of a message. At the end
	// of its input it stops by itself.
	if c.socket != nil && c.socket.CloseRead() == nil {
		<-c.conn.Context().Done()
	}
	return c.conn.Close()
}

func (c *Client) invoke(ctx context.Context, path dbus.ObjectPath, member string, args []any) *dbus.Call {
	if !strings.Contains(member, ".") {
		member = Interface + "." + member
	}
	wire := make([]any, len(args))
	for i, arg := range args {
		wire[i] = Marshal(arg)
	}
	destination := c.Daemon.UniqueName
	if destination == "" {
		destination = BusName
	}
	dot := strings.LastIndex(member, ".")

	// The message is made here, because Object.Call drops the flag that lets polkit ask for a password.
	message := &dbus.Message{
		Type:  dbus.TypeMethodCall,
		Flags: dbus.FlagAllowInteractiveAuthorization,
		Headers: map[dbus.HeaderField]dbus.Variant{
			dbus.FieldDestination: dbus.MakeVariant(destination),
			dbus.FieldPath:        dbus.MakeVariant(path),
			dbus.FieldInterface:   dbus.MakeVariant(member[:dot]),
			dbus.FieldMember:      dbus.MakeVariant(member[dot+1:]),
		},
		Body: wire,
	}
	if len(wire) > 0 {
		message.Headers[dbus.FieldSignature] = dbus.MakeVariant(dbus.SignatureOf(wire...))
	}
	return <-c.conn.SendWithContext(ctx, message, nil).Done
}

// reply checks a finished call, and stores its values in into.
func (c *Client) reply(call *dbus.Call, into ...any) error {
	if call.Err != nil {
		_, answered := errors.AsType[dbus.Error](call.Err)
		_, broken := errors.AsType[*net.OpError](call.Err)
		if !answered && (broken || !c.conn.Connected()) {
			return ErrDaemonGone
		}
		return callError(call.Err)
	}
	if len(call.Body) < len(into) {
		return Failed.With("the daemon's answer to %s is too short", call.Method)
	}
	for i, target := range into {
		if err := Unmarshal(call.Body[i], target, false); err != nil {
			return Failed.With("the daemon's answer to %s is malformed: %v", call.Method, err)
		}
	}
	return nil
}

// call invokes a member that returns one value. A member without dots is of the main interface.
func call[R any](ctx context.Context, c *Client, member string, args ...any) (result R, err error) {
	err = c.reply(c.invoke(ctx, Path, member, args), &result)
	return result, err
}

// do invokes a member that returns nothing.
func (c *Client) do(ctx context.Context, member string, args ...any) error {
	return c.reply(c.invoke(ctx, Path, member, args))
}

// callForFile invokes a member that answers with a file of JSON, as those do whose answer may not fit a message.
func callForFile[R any](
	ctx context.Context, c *Client, path dbus.ObjectPath, member string, args ...any,
) (result R, err error) {
	var file *os.File
	if err := c.reply(c.invoke(ctx, path, member, args), &file); err != nil {
		return result, err
	}
	defer file.Close()

	info, err := file.Stat()
	if err != nil {
		return result, err
	}
	text := make([]byte, info.Size())
	if _, err := io.ReadFull(file, text); err != nil {
		return result, err
	}
	err = json.Unmarshal(text, &result)
	return result, err
}
