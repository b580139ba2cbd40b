package web

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"karapace.org/karapace/hub/internal/hubtest"
	"karapace.org/karapace/hub/internal/storage"
	"karapace.org/karapace/internal/dev/rig"
)

const repositories = 10_000

var benchedKinds = flag.String("kinds", "environment,image,npm,maven,bundle", "what the benchmark's repositories are")

// pushModels makes one repository of each kind with three versions.
func pushModels(b *testing.B, c hubtest.Client) map[string]storage.Repo {
	packages := make([]string, 400)
	for i := range packages {
		packages[i] = fmt.Sprintf("package%d=1.%d", i, i)
	}

	for i := range 3 {
		version := fmt.Sprintf("1.%d.0", i)
		c.Push(debianTree(b, []byte(version), packages...), "model@v"+version)
		c.PushImage("model", "v"+version, hubtest.NewImage([]byte(version)))
		publish(c, "model", version, "Buttons and dials for the shop front")
		c.Do("PUT", fmt.Sprintf("/maven/team/model/%s/model-%[1]s.jar", version), []byte(version)).Expect(201)
		c.Do("POST", "/cnab/model?service=upload-bundle", rig.BundleDescriptor("model", version)).Expect(201)
	}

	models := map[string]storage.Repo{}
	for _, k := range kinds {
		models[k.Slug] = storage.Repo{Protocol: k.Protocol, Name: "model"}
	}
	models["maven"] = storage.Repo{Protocol: "maven", Name: "team/model"}
	return models
}

// fill copies the models' entries under new names, in large transactions. So many pushes would take too long.
func fill(b *testing.B, h *hubtest.Hub, models []storage.Repo) {
	ctx := b.Context()
	data, err := storage.Open(ctx, storage.Options{Dir: h.Data, MaxBlob: 1 << 20})
	rig.Check(b, err)
	defer data.Close()

	entries := make([][]storage.Entry, len(models))
	for i, model := range models {
		entries[i], err = data.List(ctx, model, storage.Range{})
		rig.Check(b, err)
	}

	const batch = 500
	for first := 0; first < repositories; first += batch {
		rig.Check(b, data.Update(ctx, models[0], func(tx *storage.Tx) error {
			for n := first; n < first+batch; n++ {
				repo := models[n%len(models)]
				repo.Name = fmt.Sprintf("team%02d/project%05d", n/len(models)%100, n)

				for _, entry := range entries[n%len(models)] {
					rig.Check(b, tx.Put(ctx, repo, entry))
				}
			}
			return nil
		}))
	}
}

// BenchmarkPages times whole requests to a real hub with 10,000 repositories. It
// fails on a wrong page, and if a page's median time is 100 ms or more.
func BenchmarkPages(b *testing.B) {
	h := hubtest.Start(b, "")
	admin, member := h.User("admin", "administrator"), h.User("member", "reader=team07/*")

	var chosen []storage.Repo
	models := pushModels(b, admin)
	for slug := range strings.SplitSeq(*benchedKinds, ",") {
		chosen = append(chosen, models[slug])
	}

	h.Stop()
	fill(b, h, chosen)
	h.Start()
	all, few := signedIn(b, h, admin), signedIn(b, h, member)

	var slow []string
	for _, row := range []struct {
		name       string
		visitor    visitor
		path, want string
	}{
		{"list", all, "/ui/", "All <span>10,005<"},
		{"list, last page", all, "/ui/?page=200", "team99/"},
		{"list, 100 readable", few, "/ui/", "All <span>100<"},
		{"search, one match", all, "/ui/?q=project04321", "All <span>1<"},
		{"search, all match", all, "/ui/?q=project", "All <span>10,000<"},
		{"search in descriptions", all, "/ui/?q=shop+front", "Results for"},
		{"environment", all, linkTo(models["environment"]), "package399"},
		{"image", all, linkTo(models["image"]), "podman pull"},
		{"npm package", all, linkTo(models["npm"]), "npm install"},
		{"account", all, "/ui/account", "New token"},
		{"admin", all, "/ui/admin", "By kind"},
	} {
		var median float64
		b.Run(row.name, func(b *testing.B) {
			var times []float64
			before := cpuMilliseconds(b, h.Process.Cmd.Process.Pid)
			for b.Loop() {
				start := time.Now()
				answer := row.visitor.Get(row.path)
				times = append(times, time.Since(start).Seconds()*1000)

				if answer.Status != 200 || !strings.Contains(answer.Body, row.want) {
					b.Fatalf("got %d without %q:\n%s", answer.Status, row.want, answer.Body)
				}
			}

			used := cpuMilliseconds(b, h.Process.Cmd.Process.Pid) - before
			b.ReportMetric(used/float64(len(times)), "hub-cpu-ms")
			median = report(b, times, h.Process.Cmd.Process.Pid)
		})

		if median >= 100 {
			slow = append(slow, row.name)
		}
	}

	// Only now, since a benchmark that has failed prints no figures.
	if len(slow) > 0 {
		b.Errorf("a page is to take under 100 ms, and these do not: %q", slow)
	}
}

// cpuMilliseconds returns the processor time that a process has used, which the kernel counts in hundredths of a second.
func cpuMilliseconds(b *testing.B, pid int) float64 {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	rig.Check(b, err)

	var user, system float64
	_, err = fmt.Sscan(strings.Join(strings.Fields(string(stat))[13:15], " "), &user, &system)
	rig.Check(b, err)
	return (user + system) * 10
}

func report(b *testing.B, milliseconds []float64, pid int) (median float64) {
	slices.Sort(milliseconds)
	median = milliseconds[len(milliseconds)/2]

	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	rig.Check(b, err)
	var peak float64
	_, err = fmt.Sscan(firstMatch(b, `VmHWM:\s*(\d+)`, string(status)), &peak)
	rig.Check(b, err)

	b.ReportMetric(0, "ns/op")
	b.ReportMetric(median, "median-ms")
	b.ReportMetric(slices.Max(milliseconds), "slowest-ms")
	b.ReportMetric(peak*1024/1e6, "hub-peak-MB")
	return median
}
