package hub

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/internal/dev/fixtures"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

// inBatches parts the kills that `make torture` asks for, so that checking a hub stays cheap.
func inBatches(t *testing.T, usual int, batch func(t *testing.T, kills int, random *rand.Rand)) {
	const size = 20
	t.Parallel()

	kills, seed := rig.Setting("KARAPACE_TEST_KILLS", usual), rig.Setting("KARAPACE_TEST_SEED", 1)
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	for done := 0; done < kills && !t.Failed(); done += size {
		t.Run(fmt.Sprint("from ", done), func(t *testing.T) { batch(t, min(size, kills-done), random) })
	}
	t.Logf("seed %d: %d kills", seed, kills)
}

func TestKillsLoseNothingThatWasAcknowledged(t *testing.T) {
	inBatches(t, 4, func(t *testing.T, kills int, random *rand.Rand) {
		h := hubtest.Start(t, "gc.interval = '50ms'")

		var checks []func(hubtest.Client)
		for kill := range kills {
			checks = append(checks, killUnderLoad(t, h, fmt.Sprint(kill), random.IntN(70), h.Client)...)
			h.Start()
		}

		h.Run("gc")
		for _, check := range checks {
			check(h.Client)
		}
		h.Run("verify")
	})
}

// chore is one kind of write. step reports whether the hub was there to answer, and check runs after each kill.
type chore interface {
	step() bool
	check(t *testing.T)
}

// answered fails the test on a wrong status, and reports whether there was an answer at all.
func answered(t *testing.T, answer hubtest.Response, status int) bool {
	if answer.Err == nil && answer.Status != status {
		t.Errorf("got %d, want %d: %.300s", answer.Status, status, answer.Body)
	}
	return answer.Err == nil && answer.Status == status
}

func TestKillsKeepHistoryRulesAndTokensWhole(t *testing.T) {
	inBatches(t, 6, func(t *testing.T, kills int, random *rand.Rand) {
		h := hubtest.Start(t, "[[immutable]]\ntags = ['v*']\n[[quotas]]\nprefix = 'full/'\nlimit = '1KB'")
		lead := h.User("lead", "writer")
		browser := signIn(t, lead)
		lead.Password = h.Token("lead")
		breaker := newRuleBreaker(t, lead)
		chores := []chore{newTagMover(t, lead), breaker, browser}

		for range kills {
			killAmid(t, h, chores, 1+random.Int64N(12))
			h.Start()
			for _, c := range chores {
				c.check(t)
			}
		}

		// GC waits a day for a blob that a kill cut off as it arrived. A whole refusal must remove that too.
		if !breaker.step() {
			t.Fatal("the hub does not answer")
		}
		h.Run("gc", "--grace", "0s")
		h.Run("verify")
		if left := filesIn(t, h.Data, "content/sha256/*/"+hubtest.SHA256(overQuota)[len("sha256:"):]); len(left) > 0 {
			t.Errorf("a refused blob outlived GC: %q", left)
		}
	})
}

// killAmid repeats the chores side by side, and kills the hub after some steps.
func killAmid(t *testing.T, h *hubtest.Hub, chores []chore, steps int64) {
	var done atomic.Int64
	var workers sync.WaitGroup

	for _, c := range chores {
		workers.Go(func() {
			for c.step() && !t.Failed() {
				if done.Add(1) == steps {
					h.Kill()
				}
			}
		})
	}
	workers.Wait()

	if t.Failed() {
		t.FailNow()
	}
}

// tagMover points one tag at a few environments in turn.
type tagMover struct {
	t        *testing.T
	client   hubtest.Client
	versions []hubtest.Environment
	moves    int
}

func newTagMover(t *testing.T, c hubtest.Client) *tagMover {
	m := &tagMover{t: t, client: c, moves: 1}
	for i := range 3 {
		m.versions = append(m.versions, environment(fmt.Sprint(i)))
		c.Push(m.versions[i])
	}

	c.Tag("dev", m.versions[0]).Expect(200)
	return m
}

func (m *tagMover) version(move int) hubtest.Environment { return m.versions[move%len(m.versions)] }

func (m *tagMover) step() bool {
	if !answered(m.t, m.client.Tag("dev", m.version(m.moves)), 200) {
		return false
	}
	m.moves++
	return true
}

// The move that the kill cut off has either happened, in the tag and in its history, or in neither.
func (m *tagMover) check(t *testing.T) {
	events := historyOf(t, m.client, "dev")
	if len(events) == m.moves+1 {
		m.moves++
	}
	rig.Equal(t, len(events), m.moves)
	m.client.Pull("dev", m.version(m.moves-1))

	var previous store.EnvID
	for move := range m.moves {
		event := events[m.moves-1-move]
		if event.Previous != previous || event.EnvID != m.version(move).Metadata.ID || event.By != "lead" {
			t.Fatalf("move %d is %+v", move, event)
		}
		previous = event.EnvID
	}
}

var overQuota = rig.Noise(1, 2000)

// ruleBreaker makes pushes that are refused only after their upload, which the hub then has to remove.
type ruleBreaker struct {
	t      *testing.T
	client hubtest.Client
}

func newRuleBreaker(t *testing.T, c hubtest.Client) ruleBreaker {
	c.PushImage("app", "v1", image("release"))
	c.PushImage("app", "next", image("next"))
	return ruleBreaker{t, c}
}

func (b ruleBreaker) step() bool {
	upload := "/v2/full/app/blobs/uploads/?digest=" + hubtest.SHA256(overQuota)
	return answered(b.t, b.client.Stream("POST", upload, io.MultiReader(bytes.NewReader(overQuota))), 403) &&
		answered(b.t, b.client.PutManifest("app", "v1", image("next")), 403)
}

func (b ruleBreaker) check(*testing.T) {
	b.client.PullImage("app", "v1", image("release"))
	b.client.PullImage("app", "next", image("next"))
	b.client.Get("/v2/full/app/blobs/" + hubtest.SHA256(overQuota)).Expect(404)
}

// tokenMaker is a signed-in browser that makes tokens and revokes them.
type tokenMaker struct {
	t                 *testing.T
	client            hubtest.Client
	cookie, formToken string

	// statuses is what each token must get from /whoami. One that a kill left in doubt is absent.
	statuses map[string]int
}

var (
	formToken  = regexp.MustCompile(`name="form_token" value="(\w+)"`)
	shownToken = regexp.MustCompile(`kpt_([a-z0-9]+)_\w+`)
)

func signIn(t *testing.T, account hubtest.Client) *tokenMaker {
	m := &tokenMaker{t: t, client: account, statuses: map[string]int{}}
	m.client.Name = ""
	m.client.HTTP = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

	welcome := m.client.Do("POST", "/ui/sign-in", []byte("name="+account.Name+"&password="+account.Password)).Expect(303)
	cookie, err := http.ParseSetCookie(welcome.Header.Get("Set-Cookie"))
	rig.Check(t, err)

	m.cookie = "Cookie: " + cookie.Name + "=" + cookie.Value
	m.formToken = formToken.FindStringSubmatch(m.client.Get("/ui/account", m.cookie).Expect(200).Body)[1]
	return m
}

func (m *tokenMaker) submit(path, fields string) hubtest.Response {
	return m.client.Do("POST", path, []byte(fields+"&form_token="+m.formToken), m.cookie)
}

// step keeps the first token of each run of the hub, and revokes the others.
func (m *tokenMaker) step() bool {
	created := m.submit("/ui/tokens", "days=7")
	if !answered(m.t, created, 201) {
		return false
	}

	match := shownToken.FindStringSubmatch(created.Body)
	token, id := match[0], match[1]
	if len(m.statuses) == 0 {
		m.statuses[token] = 200
		return true
	}

	if !answered(m.t, m.submit("/ui/revoke", "id="+id), 303) {
		return false
	}
	m.statuses[token] = 401
	return true
}

func (m *tokenMaker) check(*testing.T) {
	for token, status := range m.statuses {
		m.client.Get("/whoami", "Authorization: Bearer "+token).Expect(status)
	}
	clear(m.statuses)
}

// The kill comes once the index is open, at a random point of the time that an upgrade takes.
func TestKillsDuringTheUpgradeLoseNothing(t *testing.T) {
	inBatches(t, 3, func(t *testing.T, kills int, random *rand.Rand) {
		limit, before := 10*time.Millisecond, 0

		for range kills {
			h := hubtest.New(t, "")
			fixtures.Extract(t, "released/hub-0.1.0.tar.gz", h.Data)

			upgrade := rig.Start(t, exec.Command("karapace-hub", "user", "list", "--data", h.Data))
			for len(filesIn(t, h.Data, "index.db-wal")) == 0 && !upgrade.Exited() {
				time.Sleep(200 * time.Microsecond)
			}
			time.Sleep(time.Duration(random.Int64N(int64(limit))))
			upgrade.Stop(syscall.SIGKILL)

			// The limit follows the upgrade's length, so that about half of the kills come before its end.
			if log, err := os.Stat(filepath.Join(h.Data, "index.db-wal")); err == nil && log.Size() == 0 {
				limit = limit * 11 / 10
				before++
			} else {
				limit = max(limit*9/10, time.Millisecond)
			}

			h.Start()
			writer := releasedWriter(h)
			writer.Password = releasedToken
			writer.Pull("team/dev@v1", environment("tagged"))
			writer.PullImage("team/app", "v1", image("layer"))
			rig.Equal(t, len(historyOf(t, writer, "team/dev@v1")), 1)
			h.Kill()
		}
		t.Logf("%d of %d kills came before the upgrade was written", before, kills)
	})
}
