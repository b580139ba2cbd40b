package bus

import (
	"context"
	"fmt"
	"os"
	"reflect"
	"slices"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
)

// Action is a kind of thing that a caller may or may not be allowed.
type Action string

// The actions. Read is open to every caller; the others are in dbus-policy/org.karapace.Store1.policy.
const (
	Read          Action = ""
	Pull          Action = "pull"
	Push          Action = "push"
	Import        Action = "import"
	Remove        Action = "remove"
	Collect       Action = "gc"
	Modify        Action = "modify"
	ManageRemotes Action = "manage-remotes"
	CancelAny     Action = "cancel-any"
)

const (
	actionPrefix    = "org.karapace.store1."
	polkitName      = "org.freedesktop.PolicyKit1"
	polkitPath      = "/org/freedesktop/PolicyKit1/Authority"
	polkitInterface = "org.freedesktop.PolicyKit1.Authority"
)

// admit authorises a call. Asking a remote or fetching an image also needs Pull, or the
// caller would borrow the daemon's login or its place in the network. The exception is
// a question to a remote that the administrator configured without credentials.
func (c *call) admit(m method, args []reflect.Value) error {
	if err := c.authorize(m.needs); err != nil || !c.link.server.shared {
		return err
	}
	for _, arg := range args {
		switch opts := arg.Interface().(type) {
		case dbusapi.RemoteOptions:
			if m.needs == Read && !c.link.server.isPublic(opts.Remote) {
				return c.authorize(Pull)
			}
		case dbusapi.FetchImageOptions:
			return c.authorize(Pull)
		}
	}
	return nil
}

// isPublic takes "" for all remotes, as a search does.
func (s *Server) isPublic(remote string) bool {
	remotes, err := s.daemon.Config.List()
	if remote != "" {
		remotes = slices.DeleteFunc(remotes, func(r dbusapi.Remote) bool { return r.Name != remote })
	}
	hasCredentials := func(r dbusapi.Remote) bool { return r.HasCredentials }
	return err == nil && (remote == "" || len(remotes) > 0) && !slices.ContainsFunc(remotes, hasCredentials)
}

// authorize asks polkit. Root and the daemon's own user could change the store's
// files anyway, so they need no polkit to be there.
func (c *call) authorize(action Action) error {
	if !c.link.server.shared || action == Read || c.caller.UID == 0 || int(c.caller.UID) == os.Geteuid() {
		return nil
	}
	// The subject is the connection, whose name is never reused as a process id can be.
	subject := struct {
		Kind    string
		Details dbusapi.Dict
	}{"system-bus-name", dbusapi.Dict{"name": dbus.MakeVariant(c.sender())}}
	var mayAsk uint32
	if c.message.Flags&dbus.FlagAllowInteractiveAuthorization != 0 {
		mayAsk = 1
	}
	var verdict struct {
		Authorized, Challenge bool
		Details               map[string]string
	}
	id, ticket := actionPrefix+string(action), fmt.Sprint(c.sender(), "/", c.message.Serial())
	authority := c.link.conn.Object(polkitName, polkitPath)
	ctx, cancel := context.WithCancel(c.link.conn.Context())
	defer cancel()
	check := authority.GoWithContext(ctx, polkitInterface+".CheckAuthorization", 0, nil, subject, id,
		map[string]string{}, mayAsk, ticket)
	select {
	case <-check.Done:
	case <-c.caller.Gone():
		// This takes the password dialog off the screen.
		authority.Go(polkitInterface+".CancelCheckAuthorization", dbus.FlagNoReplyExpected, nil, ticket)
		return dbusapi.Cancelled.With("the caller left before it was authorised")
	}
	switch err := check.Store(&verdict); {
	case err != nil:
		return dbusapi.Unauthorized.With("polkit could not decide on %s: %v; install polkitd, or run this as root",
			id, err)
	case verdict.Authorized:
		return nil
	case verdict.Challenge:
		return dbusapi.Unauthorized.With(
			"%s needs an administrator's password, and none could be asked for; "+
				"run this as root, or have a polkit rule grant it", id)
	}
	return dbusapi.Unauthorized.With("polkit does not allow you %s; ask an administrator, or use your own store", id)
}
