package storage

import "context"

// actor is who makes the changes of a context.
type actor struct {
	name string
	// client is set for a request. Quotas and immutable tags bind only clients: a
	// replica has to follow its primary, and a mirror its upstream.
	client bool
}

type actorKey struct{}

// WithActor marks the changes made with a context as a client's. The account is empty for an anonymous one.
func WithActor(ctx context.Context, account string) context.Context {
	return context.WithValue(ctx, actorKey{}, actor{name: account, client: true})
}

// WithAgent marks the changes made with a context as the hub's own. The history of
// tags shows the description, which needs a space so that it is no account's name.
func WithAgent(ctx context.Context, description string) context.Context {
	return context.WithValue(ctx, actorKey{}, actor{name: description})
}

func actorOf(ctx context.Context) actor {
	who, _ := ctx.Value(actorKey{}).(actor)
	return who
}
