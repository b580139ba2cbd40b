// Bench measures Karapace beside ostree, casync and a container registry, and
// prints Markdown. docs/performance.md and docs/hub/performance.md have the method.
// It runs in a network namespace of its own, so the loopback counter sees only its traffic.
package main

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

var (
	corpus  = flag.String("corpus", "", "the folder with the trees v0, v1 and v2")
	scratch = flag.String("scratch", "", "the folder for scratch files, if not the corpus's")
	bin     = flag.String("bin", "bin", "the folder with our programs")
	parts   = flag.String("parts", allParts, "what to measure; link adds the slow link to transfer")

	overlap = flag.Bool("overlap", false,
		"run the slow link's rows side by side, and versions, servers and large behind them at a low priority")

	runs = flag.Int("runs", 3, "transfer and rollback: loopback runs to take the median of")
	only = flag.String("only", "", "transfer: measure only the tools whose names match this regular expression")
	add  = flag.Bool("add", true, "transfer: go on to v2, and measure the disk that three versions take")
	pack = flag.Bool("pack", true, "transfer: pack earlier versions between the steps; release 0.1.0 cannot")

	copies = flag.Int("copies", 5, "large: how many copies of the tree make the large one")

	clients    = flag.Int("clients", 64, "hub: concurrent clients")
	duration   = flag.Duration("duration", 2*time.Second, "hub: the length of each of a row's three rounds")
	objectSize = flag.String("object", "540MB", "hub: the size of the large object")
)

const (
	allParts   = "transfer,link,rollback,versions,servers,small,large,hub"
	insideMark = "KARAPACE_BENCH_INSIDE"
)

func main() {
	flag.Parse()
	run := isolate
	if os.Getenv(insideMark) != "" {
		run = measure
	}
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// isolate runs this program again in new namespaces. When it ends, so does all that it started.
func isolate() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	args := []string{"--net", "--pid", "--fork", "--kill-child", "--mount-proc"}
	if os.Geteuid() != 0 {
		args = append(args, "--map-root-user")
	}
	command := exec.Command("unshare", append(append(args, self), os.Args[1:]...)...)
	command.Env, command.Stdout, command.Stderr = append(os.Environ(), insideMark+"=1"), os.Stdout, os.Stderr
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return command.Run()
}

func wanted(part string) bool { return slices.Contains(strings.Split(*parts, ","), part) }

// checkFlags also makes the paths absolute.
func checkFlags() (err error) {
	if *corpus == "" {
		return errors.New("give -corpus, or run `make bench`")
	}
	for part := range strings.SplitSeq(*parts, ",") {
		if !slices.Contains(strings.Split(allParts, ","), part) {
			return fmt.Errorf("there is no part %q; choose from %s", part, allParts)
		}
	}
	if wanted("link") && !wanted("transfer") {
		return errors.New("the part link fetches what transfer has published; ask for both")
	}

	*scratch = cmp.Or(*scratch, *corpus)
	for _, path := range []*string{corpus, scratch, bin} {
		if *path, err = filepath.Abs(*path); err != nil {
			return err
		}
	}
	return nil
}

func measure() error {
	if err := checkFlags(); err != nil {
		return err
	}
	_ = os.Setenv("PATH", *bin+":"+os.Getenv("PATH")+":/usr/sbin")
	if err := exec.Command("ip", "link", "set", "lo", "up").Run(); err != nil {
		return fmt.Errorf("bring up loopback: %w", err)
	}

	// This lab only holds what one part leaves for another.
	return inLab(func(shelves *lab) error {
		r := &report{tools: map[string]*figures{}, shelves: shelves.dir}
		defer r.print()
		return r.measureParts()
	})
}

type part struct {
	name    string
	measure func(*lab) error
}

// measureParts goes on after a part has failed, so that one failure does not cost a whole run.
func (r *report) measureParts() error {
	timed := []part{
		{"rollback", r.measureRollback}, {"small", r.measureSmallThings},
		{"hub", measureHubLoad}, {"hub", measureHubObject},
	}
	// These are about disk and memory, and so need not have the machine to themselves.
	sized := []part{
		{"versions", r.measureTenVersions}, {"servers", r.measureSmallestServers}, {"large", r.measureLargeTree},
	}

	err := errors.Join(runPart("transfer", r.compareOnLoopback), runInLabs(timed, false))

	link := make(chan error, 1)
	measureLink := func() { link <- runPart("link", r.compareOnSlowLink) }
	if *overlap {
		go measureLink()
	} else {
		measureLink()
	}
	return errors.Join(err, runInLabs(sized, *overlap), <-link)
}

func runInLabs(parts []part, yield bool) (err error) {
	for _, p := range parts {
		measure := func(l *lab) error {
			l.yields = yield
			return p.measure(l)
		}
		err = errors.Join(err, runPart(p.name, func() error { return inLab(measure) }))
	}
	return err
}

// runPart skips a part that was not asked for.
func runPart(name string, measure func() error) error {
	if !wanted(name) {
		return nil
	}

	began := time.Now()
	if err := measure(); err != nil {
		fmt.Fprintf(os.Stderr, "%s failed: %v\n", name, err)
		return fmt.Errorf("the part %s failed", name)
	}
	fmt.Fprintf(os.Stderr, "%s took %.1f minutes\n", name, time.Since(began).Minutes())
	return nil
}
