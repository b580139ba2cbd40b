package core_test

import (
	"encoding/pem"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dev/rig/netproxy"
)

const bulk = 12_000_000

// published returns a machine that has not pulled yet, and a proxy to a remote that has "dev".
func published(t *testing.T, start func(*testing.T) remote) (m *rig.Machine, tree string, proxy *netproxy.Proxy, address string) {
	r, tree := start(t), bulky(t, bulk)
	publish(rig.NewMachine(t), tree, "dev", r.push)
	proxy = rig.NewProxy(t, strings.TrimPrefix(r.pull, "http://"))
	return rig.NewMachine(t), tree, proxy, "http://" + proxy.Address()
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestABrokenDownloadFetchesOnlyWhatIsMissing(t *testing.T) {
	for name, start := range map[string]func(*testing.T) remote{"hub": hubRemote, "static": staticRemote} {
		for fault, f := range map[string]netproxy.Fault{
			"cut at 99%":                {After: bulk * 99 / 100, Times: 1},
			"cut more often than tries": {After: 1_000_000, Times: 1000},
			"one byte and then silence": {After: 3_000_000, Times: 1, Stall: true},
		} {
			t.Run(name+", "+fault, func(t *testing.T) {
				t.Parallel()
				m, tree, proxy, address := published(t, start)
				f.Direction = netproxy.Down
				proxy.Inject(f)
				pull(m, "dev", address, "--stall-timeout", "2s")
				requireTree(t, m, "dev", tree)
				if got := proxy.Bytes(netproxy.Down); proxy.Struck() < min(f.Times, 10) || got > bulk*101/100 {
					t.Fatalf("%d bytes after %d faults", got, proxy.Struck())
				}
			})
		}
	}
}

func TestABrokenUploadGoesOnFromWhereTheHubIs(t *testing.T) {
	t.Parallel()
	hub, m, tree := rig.NewHub(t), rig.NewMachine(t), bulky(t, bulk)
	proxy := rig.NewProxy(t, hub.Address)
	proxy.Inject(netproxy.Fault{Direction: netproxy.Up, After: 1_000_000, Times: 1000})
	publish(m, tree, "dev", "http://"+proxy.Address())
	if sent := proxy.Bytes(netproxy.Up); proxy.Struck() < 10 || sent > 2*bulk {
		t.Fatalf("%d bytes after %d cuts", sent, proxy.Struck())
	}
	other := rig.NewMachine(t)
	pull(other, "dev", hub.URL())
	requireTree(t, other, "dev", tree)
}

func TestAServerThatIgnoresRangeStillGivesTheRightBytes(t *testing.T) {
	t.Parallel()
	m, tree, proxy, address := published(t, plainRemote)
	proxy.Inject(netproxy.Fault{Direction: netproxy.Down, After: bulk / 2, Times: 2})
	pull(m, "dev", address)
	requireTree(t, m, "dev", tree)
}

// interruptAt holds a transfer at most of its way, until the folder holder has that much, and calls interrupt.
func interruptAt(t *testing.T, m *rig.Machine, proxy *netproxy.Proxy, direction netproxy.Direction, holder string, interrupt func(*rig.Process), args ...string) {
	proxy.Inject(netproxy.Fault{Direction: direction, After: bulk * 3 / 4, Times: 1, Stall: true})
	client := rig.Start(t, m.Command("karapacectl", args...))
	rig.Eventually(t, "the transfer to get there", func() bool {
		// The two frames before the stall must have been taken in whole.
		return proxy.Struck() == 1 && m.Shell("find "+holder+" -type f -size +8191k") != ""
	})
	interrupt(client)
}

func TestAKilledPullIsResumedOnceByThreeAtOnce(t *testing.T) {
	t.Parallel()
	m, tree, proxy, address := published(t, hubRemote)
	interruptAt(t, m, proxy, netproxy.Down, m.Store+"/partial", func(client *rig.Process) {
		rig.Eventually(t, "unpacking", func() bool { return m.Shell("find .local/share/karapace/store/staging -name bulk") != "" })
		m.Daemon.Stop(syscall.SIGKILL)
		if status := client.Wait(); status != 1 || !strings.Contains(client.Output(), "karapaced stopped") {
			t.Fatalf("the client ended with %d", status)
		}
	}, "pull", "dev", "--remote", address)
	m.StartDaemon()
	if envs := rig.JSON[[]dbusapi.Environment](m, "list"); len(envs) != 0 {
		t.Fatalf("half an environment is visible: %+v", envs)
	}
	before := proxy.Bytes(netproxy.Down)
	var group sync.WaitGroup
	results := make([]rig.Result, 3)
	for i := range results {
		group.Go(func() { results[i] = m.Try("pull", "dev", "--remote", address) })
	}
	group.Wait()
	for _, result := range results {
		result.Expect(0)
	}
	if again := proxy.Bytes(netproxy.Down) - before; again > bulk*2/3+100_000 {
		t.Fatalf("%d bytes came again", again)
	}
	requireTree(t, m, "dev", tree)
	requireEmpty(t, m.Store+"/store/staging/*", m.Store+"/partial/*")
}

func TestAPushGoesOnAfterItsDaemonWasKilled(t *testing.T) {
	t.Parallel()
	hub, m := rig.NewHub(t), rig.NewMachine(t)
	proxy := rig.NewProxy(t, hub.Address)
	m.Ctl("import", bulky(t, bulk), "dev")
	args := []string{"push", "dev", "--remote", "http://" + proxy.Address()}
	interruptAt(t, m, proxy, netproxy.Up, hub.Dir, func(*rig.Process) { m.Daemon.Stop(syscall.SIGKILL) }, args...)
	m.StartDaemon()
	if result := rig.JSON[dbusapi.TransferResult](m, args...); result.ResumedBytes < 8<<20 || result.WireBytes > bulk/3 {
		t.Fatalf("%+v", result)
	}
}

func TestCtrlCCancelsAndTheNextTryResumes(t *testing.T) {
	t.Parallel()
	hub, a, b, tree := rig.NewHub(t), rig.NewMachine(t), rig.NewMachine(t), bulky(t, bulk)
	proxy := rig.NewProxy(t, hub.Address)
	a.Ctl("import", tree, "dev")
	for _, step := range []struct {
		m         *rig.Machine
		verb      string
		direction netproxy.Direction
		holder    string
	}{{a, "push", netproxy.Up, hub.Dir}, {b, "pull", netproxy.Down, b.Store + "/partial"}} {
		args := []string{step.verb, "dev", "--remote", "http://" + proxy.Address()}
		interruptAt(t, step.m, proxy, step.direction, step.holder, func(client *rig.Process) {
			if status := client.Stop(syscall.SIGINT); status != 130 {
				t.Fatalf("%s ended with %d", step.verb, status)
			}
		}, args...)
		step.m.Try("jobs").Expect(0, "cancelled")
		if result := rig.JSON[dbusapi.TransferResult](step.m, args...); result.ResumedBytes < 8<<20 || result.WireBytes > bulk*2/3+100_000 {
			t.Fatalf("%s: %+v", step.verb, result)
		}
	}
	requireTree(t, b, "dev", tree)
}

func TestACancelledPullFromADirectoryStopsAtOnce(t *testing.T) {
	t.Parallel()
	r, m := directoryRemote(t), rig.NewMachine(t)
	publish(rig.NewMachine(t), version(t, 0), "dev", r.push)
	job := strings.TrimSpace(m.Ctl("pull", "dev", "--remote", r.pull, "--limit-rate", "10k", "--detach"))
	rig.Eventually(t, "the download", func() bool { return strings.Contains(m.Ctl("jobs"), "download") })
	m.Ctl("cancel", job)
	if got := m.Shell("find " + m.Store + " -size +1000k"); got != "" {
		t.Fatalf("it went on to fetch %s", got)
	}
}

func TestASlowLiveStreamIsLeftAloneAndHeldToItsRate(t *testing.T) {
	t.Parallel()
	r, m := hubRemote(t), rig.NewMachine(t)
	publish(rig.NewMachine(t), version(t, 0), "dev", r.push)
	began := time.Now()
	got := pull(m, "dev", r.pull, "--limit-rate", "500k", "--stall-timeout", "2s")
	// A lower bound: no load on the machine can break it.
	if took := time.Since(began); took < 3*time.Second || got.WireBytes > 2_100_000 {
		t.Fatalf("%d bytes in %v", got.WireBytes, took)
	}
}

func TestRetryAfterIsHonoured(t *testing.T) {
	t.Parallel()
	plain := rig.PlainServer(rig.TempDir(t))
	var refusedAt atomic.Pointer[time.Time]
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/registry" {
			plain.ServeHTTP(w, r)
		} else if refusedAt.CompareAndSwap(nil, new(time.Now())) {
			w.Header().Set("Retry-After", "1")
			w.WriteHeader(http.StatusTooManyRequests)
		} else if plain.ServeHTTP(w, r); time.Since(*refusedAt.Load()) < time.Second {
			t.Error("the client came back early")
		}
	})
	publish(rig.NewMachine(t), version(t, 0), "dev", address)
	if refusedAt.Load() == nil {
		t.Fatal("the registry was never asked for")
	}
}

func TestWhatIsNoRemoteIsCalledThat(t *testing.T) {
	t.Parallel()
	m := rig.NewMachine(t)
	m.Ctl("import", version(t, 0), "dev")
	portal := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, "<html>Log in to the hotel's network</html>")
	})
	for _, verb := range []string{"pull", "push", "resolve"} {
		m.Try(verb, "dev", "--remote", portal).Expect(1, "not a Karapace remote")
	}
	m.Try("pull", "dev", "--remote", "http://"+rig.FreeAddress(t)).Expect(1, "connection refused")
	m.Try("push", "dev", "--remote", m.Path("unmounted/disk")).Expect(1, "its disk is mounted")
	static := staticRemote(t)
	m.Try("push", "dev", "--remote", static.pull).Expect(1, "read-only")
	m.Ctl("push", "dev", "--remote", static.push)
	m.Try("push", "dev", "--remote", static.pull).Expect(1, "read-only")
}

func TestTheClientsProxyIsUsed(t *testing.T) {
	t.Parallel()
	r, m := hubRemote(t), rig.NewMachine(t)
	publish(rig.NewMachine(t), version(t, 0), "dev", r.push)
	hub, _ := url.Parse(r.pull)
	// Only this proxy knows where the made-up host is.
	proxy := serve(t, (&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(hub) }}).ServeHTTP)
	m.Ctl("remote", "add", "fixed", "http://other.invalid", "--proxy", proxy)
	m.Ctl("resolve", "dev")
	m.Env = append(m.Env, "http_proxy="+proxy)
	pull(m, "dev", "http://hub.invalid")
}

func TestHTTPSWithACustomCAAndCredentials(t *testing.T) {
	t.Parallel()
	plain := rig.PlainServer(rig.TempDir(t))
	elsewhere := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "" {
			t.Error("credentials followed a redirect to another host")
		}
		http.NotFound(w, r)
	})
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); r.Header.Get("Authorization") != "Bearer s3cret" && user+":"+password != "ci:s3cret" {
			http.Error(w, "refused "+r.Header.Get("Authorization"), http.StatusUnauthorized)
			return
		}
		plain.ServeHTTP(w, r)
	}))
	defer server.Close()
	m := rig.NewMachine(t)
	rig.Check(t, os.WriteFile(m.Path("ca.pem"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o644))
	m.Ctl("import", version(t, 0), "dev")
	m.Try("push", "dev", "--remote", server.URL).Expect(1, "--ca")
	m.Try("push", "dev", "--remote", strings.Replace(server.URL, "https", "oci", 1)+"/team/envs").Expect(1, "--ca")
	m.Ctl("remote", "add", "team", " "+server.URL+"/ ", "--ca", "ca.pem")
	m.Try("push", "dev").Expect(1, "401", "karapacectl login")
	shown := m.Shell("echo s3cret-wrong | karapacectl login 2>&1 && exit 1; printf 's3cret\\r\\n' | karapacectl login team; karapacectl push dev; stat -c %a .config/karapace/remotes.toml")
	if !strings.HasSuffix(shown, "600\n") {
		t.Errorf("the credentials' file has another mode: %s", shown)
	}
	m.Ctl("logout")
	m.Try("resolve", "dev").Expect(1, "401")
	shown += m.Ctl("pull", "dev", "--remote", strings.Replace(server.URL, "://", "://ci:s3cret@", 1))
	shown += m.Shell("echo s3cret | karapacectl login -u ci; karapacectl resolve dev; karapacectl remote list --json; karapacectl jobs; karapacectl inspect dev")

	redirector := serve(t, func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, elsewhere+r.URL.Path, http.StatusFound)
	})
	m.Try("resolve", "dev", "--remote", strings.Replace(redirector, "://", "://ci:s3cret@", 1)).Expect(1, "has no dev")
	if strings.Contains(shown+m.Daemon.Output(), "s3cret") {
		t.Errorf("a secret was shown:\n%s%s", shown, m.Daemon.Output())
	}
}

func TestLoggingInToAHub(t *testing.T) {
	t.Parallel()
	hub, m := rig.NewHub(t), rig.NewMachine(t)
	password := m.Shell("karapace-hub user create writer --role writer --data " + hub.Dir)
	m.Ctl("import", version(t, 0), "dev")
	for _, address := range []string{hub.URL(), "oci://" + hub.Address + "/envs"} {
		rig.Eventually(t, "the hub to want a login", func() bool { return m.Try("push", "dev", "--remote", address).Status == 1 })
		rig.Run(t, m.Command("sh", "-c", "echo wrong | karapacectl login -u writer "+address)).Expect(1, "401")
		m.Shell("echo '" + strings.TrimSpace(password) + "' | karapacectl login -u writer " + address)
		m.Ctl("push", "dev", "--remote", address)
	}
}

func TestATagLostToAStaleWriteIsPutBack(t *testing.T) {
	t.Parallel()
	dir := rig.TempDir(t)
	plain := rig.PlainServer(dir)
	var overwritten atomic.Bool
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if plain.ServeHTTP(w, r); r.Method == http.MethodPut && r.URL.Path == "/registry" && !overwritten.Swap(true) {
			_ = os.WriteFile(dir+"/registry.json", fmt.Appendf(nil, `{"entries":{"rival":{"env_id":"%064d"}}}`, 1), 0o644)
		}
	})
	m := rig.NewMachine(t)
	publish(m, version(t, 0), "dev", address)
	m.Try("remote", "tags", address).Expect(0, "dev@latest", "rival@latest")
}
