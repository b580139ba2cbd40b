package update

import (
	"karapace.org/karapace/daemon/internal/catalog"
	"karapace.org/karapace/daemon/internal/catalog/history"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// admit is the guard on what the tag offers.
func (u *attempt) admit(offer history.Link) error {
	if u.version.Unsure && u.opts.Background && !u.opts.Check {
		return store.Errorf(store.ErrIntegrity,
			"its history is lost, so it is left to you; run `karapacectl update %s` yourself", u.request.name)
	}
	if err := catalog.Admit(u.record, offer, u.opts.AllowUnsigned); err != nil {
		return err
	}
	if u.opts.AllowUnsigned && offer.Signer == "" && !u.opts.Check {
		return u.Catalog.AcceptUnsigned(u.request.name)
	}
	return nil
}

// staysAside sets a status if the user has put a version of their own in the place of the tag's, and that is to stay.
// A build gives way only to something that is new on the tag, and nothing gives way to a timer.
func (u *attempt) staysAside(followed history.Link, offered store.EnvID) bool {
	name := u.request.name
	switch _, aside, _ := u.record.Follows(); {
	case !aside || u.opts.From != "" || u.opts.Remote != "":
		return false
	case offered == followed.ID && (u.version.Event != history.Pulled || u.opts.Background):
		u.say(dbusapi.UpToDate, "%s has a version of your own, and %s has nothing new", name, followed.Ref)
	case u.opts.Background && !u.opts.Check:
		u.say(dbusapi.UpdateDeclined, "%s has a version of your own; `karapacectl update %[1]s` takes that of %s", name, followed.Ref)
	default:
		return false
	}
	return true
}
