package storage

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"karapace.org/karapace/hub/internal/units"
	"karapace.org/karapace/store"
)

// eachAccount as a quota's account gives every account that quota of its own.
const eachAccount = "*"

// contentProtocols are those whose blobs people push, unlike the caches of mirrors.
var contentProtocols = []Protocol{Environments, Images, "npm", "maven", "cnab"}

// Quota is one [[quotas]] section: a limit on the plain size of some blobs, each counted
// once, and of their records in the index. A field that is empty does not narrow it.
type Quota struct {
	// Account counts only what that account uploaded.
	Account string `toml:"account"`
	// Prefix counts only the repositories whose names start with it.
	Prefix   string     `toml:"prefix"`
	Protocol Protocol   `toml:"protocol"`
	Limit    units.Size `toml:"limit"`
}

func (q Quota) check() error {
	switch {
	case q.Limit.Bytes == 0:
		return store.Errorf(store.ErrInvalid, `each of [[quotas]] needs a limit above 0, such as "20GB"`)
	case q.Protocol != "" && !slices.Contains(contentProtocols, q.Protocol):
		return store.Errorf(store.ErrInvalid,
			"a quota has the protocol %.40q; write one of %s", q.Protocol, contentProtocols)
	case strings.Contains(q.prefix(), "*") || !storable(q.Prefix, q.Account):
		return store.Errorf(store.ErrInvalid,
			`a quota has the prefix %.80q; write the start of the names, such as "team/"`, q.Prefix)
	}
	return nil
}

// prefix forgives a final star, since the other settings take patterns.
func (q Quota) prefix() string { return strings.TrimSuffix(q.Prefix, "*") }

// String says what the quota covers.
func (q Quota) String() string {
	var parts []string
	if q.Account != "" {
		parts = append(parts, "the account "+q.Account)
	}
	if q.prefix() != "" {
		parts = append(parts, fmt.Sprintf("the repositories under %q", q.prefix()))
	}
	if q.Protocol != "" {
		parts = append(parts, "the protocol "+string(q.Protocol))
	}

	if len(parts) == 0 {
		return "the whole hub"
	}
	return strings.Join(parts, " in ")
}

// quotasFor returns the quotas that a link in a repository counts against, if it names this account.
func (s *Store) quotasFor(repo Repo, account string) (quotas []Quota) {
	if !slices.Contains(contentProtocols, repo.Protocol) {
		return nil
	}

	for _, q := range s.options.Quotas {
		q.Account = strings.ToLower(q.Account)
		if q.Account == eachAccount && account != "" {
			q.Account = account
		}

		fitsAccount := q.Account == "" || q.Account == account
		if fitsAccount && repo.fits(q.Protocol, units.Pattern(q.prefix()+"*")) {
			quotas = append(quotas, q)
		}
	}
	return quotas
}

// rowsOf returns a FROM clause for the rows of a table that the quota counts, and its arguments.
func (q Quota) rowsOf(table string) (from string, args []any) {
	protocols := contentProtocols
	if q.Protocol != "" {
		protocols = []Protocol{q.Protocol}
	}

	placeholder := func(value string) string {
		args = append(args, value)
		return fmt.Sprintf("$%d", len(args))
	}

	var list []string
	for _, protocol := range protocols {
		list = append(list, placeholder(string(protocol)))
	}
	from = table + ` WHERE protocol IN (` + strings.Join(list, ", ") + `)`

	if q.Account != "" {
		from += ` AND account <> '' AND account = ` + placeholder(q.Account)
	}
	if q.prefix() != "" {
		from += ` AND repository >= ` + placeholder(q.prefix())
		from += ` AND repository < ` + placeholder(q.prefix()+string(utf8.MaxRune))
	}
	return from, args
}

const sumOfSizes = `SELECT CAST(COALESCE(SUM(size), 0) AS BIGINT) FROM `

func (r Reader) blobBytes(ctx context.Context, q Quota) (int64, error) {
	from, args := q.rowsOf("links")
	return first[int64](ctx, r.q, sumOfSizes+`blobs WHERE digest IN (SELECT digest FROM `+from+`)`, args...)
}

// freeRecords of each quota are not counted, so that a few ordinary pushes take just the size of their files.
const freeRecords = 64 << 10

// quotaUsed returns how much of a quota is taken, and the part of that which is records.
func (r Reader) quotaUsed(ctx context.Context, q Quota) (used, records int64, err error) {
	from, args := q.rowsOf(`(SELECT protocol, repository, account, size FROM entries
		UNION ALL SELECT protocol, repository, actor, size FROM tag_events) AS records`)
	records, err = first[int64](ctx, r.q, sumOfSizes+from, args...)
	if err != nil {
		return 0, 0, err
	}

	records = max(records-freeRecords, 0)
	blobs, err := r.blobBytes(ctx, q)
	return blobs + records, records, err
}

// recordSize is about the room that a row takes: its content once, and its keys in several indexes too.
func recordSize(content int, keys ...string) int64 {
	size := 128 + content
	for _, key := range keys {
		size += 4 * len(key)
	}
	return int64(size)
}

// quotaCounts reports whether a blob is in a quota's sum already.
func (r Reader) quotaCounts(ctx context.Context, q Quota, blob Blob) (bool, error) {
	from, args := q.rowsOf("links")
	return exists(ctx, r.q, fmt.Sprintf(`%s AND digest = $%d`, from, len(args)+1), append(args, blob.Digest.String())...)
}

func overQuota(q Quota, wouldUse int64) error {
	return store.Errorf(ErrQuota,
		"this push would bring %s to %s, over its quota of %s; delete what is no longer needed and wait for "+
			"the hub's GC, or ask its operator for more", q, units.Size{Bytes: wouldUse}, q.Limit)
}

// growth is what a transaction adds.
type growth struct {
	// quotas are those that it counts against. Each is true if it gains a blob.
	quotas map[Quota]bool
	// records is the size of the records written, less that of those replaced or deleted.
	records int64
}

// noteRecord comes with each row that is written.
func (t *Tx) noteRecord(repo Repo, account string, size int64) {
	t.grown.records += size
	for _, q := range t.store.quotasFor(repo, account) {
		if !t.grown.quotas[q] {
			t.grown.quotas[q] = false
		}
	}
}

// noteBlob comes before a link is added.
func (t *Tx) noteBlob(ctx context.Context, repo Repo, account string, blob Blob) error {
	for _, q := range t.store.quotasFor(repo, account) {
		if t.grown.quotas[q] || !actorOf(ctx).isClient() {
			continue
		}

		counted, err := t.quotaCounts(ctx, q, blob)
		if err != nil {
			return err
		}
		t.grown.quotas[q] = !counted
	}
	return nil
}

// spare is the room for records that a quota has even when blobs fill it, so that people can still move tags.
func (q Quota) spare() int64 { return q.Limit.Bytes / 10 }

// checkGrownQuotas comes last in a transaction. A change that adds nothing passes even where a quota
// is exceeded. The lock lets each of two pushes see the other, so that they cannot pass a quota together.
func (t *Tx) checkGrownQuotas(ctx context.Context) error {
	for q, gainsBlob := range t.grown.quotas {
		if !actorOf(ctx).isClient() || !gainsBlob && t.grown.records <= 0 {
			continue
		}
		if err := t.store.index.lock(ctx, t.tx, "quotas"); err != nil {
			return err
		}

		used, records, err := t.quotaUsed(ctx, q)
		if err != nil {
			return err
		}
		if used > q.Limit.Bytes && (gainsBlob || records > q.spare()) {
			return overQuota(q, used)
		}
	}
	return nil
}

// CheckQuotas gives ErrQuota if, as things stand, the client cannot add blobs to a
// repository: those that it will upload, and those that it will take from other repositories.
func (s *Store) CheckQuotas(ctx context.Context, repo Repo, uploaded, copied []Blob) error {
	who := actorOf(ctx)
	if !who.isClient() {
		return nil
	}

	for _, q := range s.quotasFor(repo, who.name) {
		who.request.admitUnder(q)

		blobs := uploaded
		if q.Account == "" {
			blobs = slices.Concat(uploaded, copied)
		}
		if err := s.checkQuota(ctx, q, blobs); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) checkQuota(ctx context.Context, q Quota, blobs []Blob) error {
	var growth int64
	for _, blob := range blobs {
		counted, err := s.quotaCounts(ctx, q, blob)
		if err != nil {
			return err
		}
		if !counted {
			growth += blob.Size
		}
	}
	if growth <= 0 {
		return nil
	}

	used, _, err := s.quotaUsed(ctx, q)
	if err != nil {
		return err
	}
	if used+growth > q.Limit.Bytes {
		return overQuota(q, used+growth)
	}
	return nil
}
