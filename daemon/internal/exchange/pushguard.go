package exchange

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer"
	"karapace.org/karapace/transfer/wire"
)

// guardTag returns the check that keeps work derived from a tag from replacing what
// others have pushed there since. It returns nil for any other push.
func guardTag(
	ctx context.Context, client *transfer.Client, names *catalog.Catalog, env store.Metadata, tag history.Tag,
) (func(transfer.Resolution) error, error) {
	const blindly = "`push --replace` goes ahead without knowing what this work was derived from"
	record, recordErr := names.Read(env.Name)
	version, err := names.Describe(env)
	switch err = cmp.Or(recordErr, err); {
	case err != nil:
		return nil, fmt.Errorf("%w; %s", err, blindly)
	case record.Damage != nil:
		return nil, store.Errorf(store.ErrIntegrity, "%s; `karapacectl verify --repair` mends it, and %s",
			record.Damage.Finding(), blindly)
	case version.Unsure:
		return func(current transfer.Resolution) error {
			return store.Errorf(transfer.ErrTagMoved, "%s on %s points at %s, and the history that would tell whether "+
				"your work is based on that is lost; `karapacectl update %s --remote %[2]s --from %[1]s` makes sure, and %[5]s",
				tag.Ref, tag.Remote, current.ID.Short(), env.Label(), blindly)
		}, nil
	}

	start, derived := version.Link(tag)
	if !derived {
		start, derived = linkThroughMirror(ctx, client, version, tag)
	}

	// An environment that was only imported or pulled, and has been on the tag as it is, holds no work of its own.
	isOwnWork := version.OwnLayers > 0 || !version.Parent.IsZero()
	if !derived || start.ID == version.ContentID() && !isOwnWork {
		return nil, nil
	}

	update := "karapacectl update " + env.Label()
	if upstream, _ := version.Upstream(); !upstream.Same(tag) {
		update += fmt.Sprintf(" --remote %s --from %s", tag.Remote, tag.Ref)
	}

	return func(current transfer.Resolution) error {
		// The work may have been brought up to date from a mirror since it last met this remote.
		isCurrent := func(link history.Link) bool { return link.Ref == tag.Ref && link.ID == current.ID }
		if slices.ContainsFunc(version.Links, isCurrent) {
			return nil
		}
		return store.Errorf(transfer.ErrTagMoved,
			"%s on %s has moved from %s, which your work is based on, to %s; run `%s` to put your work on top of that "+
				"and push again, or push with --replace to drop what is there",
			tag.Ref, tag.Remote, start.ID.Short(), current.ID.Short(), update)
	}, nil
}

// linkThroughMirror finds the version's link to the same tag at another address: people pull from a replica or
// a web server, and push to what lies behind it. A remote that never had the linked version has a life of its own.
func linkThroughMirror(ctx context.Context, client *transfer.Client, version history.Version, tag history.Tag) (history.Link, bool) {
	for _, link := range version.Links {
		if link.Ref == tag.Ref && link.ID != version.ContentID() && hasHad(ctx, client, link) {
			return link, true
		}
	}
	return history.Link{}, false
}

// hasHad reports whether a remote holds a link's version, or remembers it on that tag.
// A remote that does not answer fails the push in a moment anyway.
func hasHad(ctx context.Context, client *transfer.Client, link history.Link) bool {
	if _, err := client.Lookup(ctx, transfer.Reference{ID: link.ID}); err == nil {
		return true
	}

	ref, err := wire.ParseRef(link.Ref)
	if err != nil {
		return false
	}
	past, _ := client.TagHistory(ctx, ref)
	return slices.ContainsFunc(past.Events, func(event wire.TagEvent) bool { return event.EnvID == link.ID })
}
