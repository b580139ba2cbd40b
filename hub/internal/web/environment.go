package web

import (
	"net/http"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"

	"karapace.org/karapace/hub/internal/envs/summary"
	"karapace.org/karapace/hub/internal/front"
	"karapace.org/karapace/hub/internal/overview"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/sshsig"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

// maxPackages is how many of an environment's packages a page lists.
const maxPackages = 5000

// signature is what the hub can say of a tag's signature. The zero value means that it has none.
type signature struct {
	// Key is the fingerprint of the key that signed. Whether to trust it is for whoever pulls.
	Key string
	// public is that key as a line of a .pub file.
	public string
	// Broken is set for one that is not a signature of this tag and version.
	Broken bool
}

func signatureOf(ref wire.Ref, entry wire.Entry) signature {
	if entry.Signature == "" {
		return signature{}
	}

	key, err := sshsig.Verify(string(entry.Signature), wire.SignatureNamespace, entry.Statement(ref))
	if err != nil {
		return signature{Broken: true}
	}
	return signature{Key: sshsig.Fingerprint(key), public: strings.TrimSpace(string(ssh.MarshalAuthorizedKey(key)))}
}

type environmentTag struct {
	summary.TagInfo
	Signature signature
}

type environmentPage struct {
	Repo  storage.Repo
	Total int
	Tags  []environmentTag
	Pager pager

	// The rest is about the chosen tag.
	Chosen environmentTag
	Use    []snippet
	// Trust is zero for a tag without a good signature.
	Trust snippet
	Moves []move

	// Changes is from the tag's previous version, if Compared says that the hub knows the packages of both.
	Changes  []summary.Change
	Compared bool

	Packages     []summary.Package
	PackageCount int
	// PackagesFailed is set when the layers could not be read.
	PackagesFailed bool
}

var environmentView = newView[environmentPage]("environment")

func (s *Server) showEnvironment(w http.ResponseWriter, r *front.Request, repo storage.Repo, window overview.Window) error {
	tags, err := s.Environments.Tags(r.Context(), repo.Name)
	if err != nil {
		return err
	}
	if len(tags) == 0 {
		return noRepository(repo)
	}

	checked := func(tag summary.TagInfo) environmentTag {
		return environmentTag{tag, signatureOf(wire.Ref{Name: repo.Name, Tag: tag.Tag}, tag.Value)}
	}

	page := environmentPage{Repo: repo, Total: len(tags), Pager: newPager(r, window, len(tags))}
	for _, tag := range overview.Cut(tags, window) {
		page.Tags = append(page.Tags, checked(tag))
	}
	page.Chosen = checked(chooseTag(tags, r.URL.Query().Get("tag")))
	page.Use = useEnvironment(siteOf(r), repo.Name, page.Chosen.Tag)

	if key := page.Chosen.Signature.public; key != "" {
		command := "karapacectl remote trust " + shellWord(r.BaseURL()) + " /dev/stdin"
		page.Trust = snippet{"Take only what this key signs", "echo " + shellWord(key) + " | " + command}
	}

	page.Moves, err = s.environmentMoves(r, wire.Ref{Name: repo.Name, Tag: page.Chosen.Tag})
	if err != nil {
		return err
	}

	// A damaged layer must not hide the rest of the page.
	packages, err := s.Environments.Packages(r.Context(), repo.Name, page.Chosen.EnvID)
	if err != nil {
		s.Log.Warn("cannot list an environment's packages", "repository", repo.String(), "error", err)
	}
	page.Packages = overview.Cut(packages, overview.Window{Count: maxPackages})
	page.PackageCount, page.PackagesFailed = len(packages), err != nil

	// The previous version may be gone. The page then says that it cannot tell.
	if previous := page.Chosen.Previous; !previous.IsZero() && len(packages) > 0 {
		if old, _ := s.Environments.Packages(r.Context(), repo.Name, previous); len(old) > 0 {
			page.Changes, page.Compared = summary.Changes(old, packages), true
		}
	}

	return environmentView.render(w, r, http.StatusOK, repo.Name, page)
}

// chooseTag returns the tag that was asked for, or else latest, or else the first.
func chooseTag(tags []summary.TagInfo, asked string) summary.TagInfo {
	for _, name := range []string{asked, "latest"} {
		if i := slices.IndexFunc(tags, func(tag summary.TagInfo) bool { return tag.Tag == name }); i >= 0 {
			return tags[i]
		}
	}
	return tags[0]
}

func (s *Server) environmentMoves(r *front.Request, ref wire.Ref) ([]move, error) {
	label := func(id store.EnvID) string {
		if id.IsZero() {
			return ""
		}
		return id.Short()
	}

	history, err := s.Environments.History(r.Context(), ref.Name, ref.Tag, maxMoves)
	moves := make([]move, len(history))
	for i, event := range history {
		moves[i] = move{
			Tag: event.Tag, From: label(event.From), To: label(event.To),
			At: event.At, By: event.Pusher, Signature: signatureOf(ref, event.Value),
		}
	}
	return moves, err
}
