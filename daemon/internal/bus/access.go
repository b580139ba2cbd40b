package bus

import "context"

// Action is a kind of thing that a caller may or may not be allowed.
type Action string

// The actions. Read is open to every caller.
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

// Authorizer judges callers on a bus that is shared between users.
type Authorizer interface {
	// Authorize returns nil if the connection called sender may do action.
	// interactive says that it is prepared to wait while the user is asked.
	Authorize(ctx context.Context, sender string, action Action, interactive bool) error
}
