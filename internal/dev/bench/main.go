// Bench measures Karapace beside ostree, casync and a container registry, and
// prints Markdown. docs/performance.md and docs/hub/performance.md have the method.
// It runs in a network namespace of its own, so the loopback counter sees only its traffic.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

var (
	corpus = flag.String("corpus", "", "the folder with the trees v0, v1 and v2, and for scratch files")
	bin    = flag.String("bin", "bin", "the folder with our programs")
	parts  = flag.String("parts", "transfer,link,versions,small,large,hub", "what to measure; link adds the slow link to transfer")

	runs = flag.Int("runs", 3, "transfer: loopback runs to take the median of")
	only = flag.String("only", "", "transfer: measure only the tools whose names match this regular expression")

	clients    = flag.Int("clients", 64, "hub: concurrent clients")
	duration   = flag.Duration("duration", 2*time.Second, "hub: the length of each of a row's three rounds")
	objectSize = flag.String("object", "540MB", "hub: the size of the large object")
)

const insideMark = "KARAPACE_BENCH_INSIDE"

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

func wanted(part string) bool { return strings.Contains(*parts, part) }

func measure() (err error) {
	if *corpus == "" {
		return errors.New("give -corpus, or run `make bench`")
	}
	programs, err := filepath.Abs(*bin)
	if err == nil {
		*corpus, err = filepath.Abs(*corpus)
	}
	if err != nil {
		return err
	}
	_ = os.Setenv("PATH", programs+":"+os.Getenv("PATH")+":/usr/sbin")
	if err := exec.Command("ip", "link", "set", "lo", "up").Run(); err != nil {
		return fmt.Errorf("bring up loopback: %w", err)
	}

	measured := results{}
	if wanted("transfer") {
		if err := measured.compareTools(); err != nil {
			return err
		}
	}
	for _, part := range []struct {
		name    string
		measure func(*lab) error
	}{
		{"versions", measured.measureTenVersions}, {"versions", measured.measureSmallestServers},
		{"small", measureSmallThings}, {"large", measureLargeTree},
		{"hub", measureHubLoad}, {"hub", measureHubObject},
	} {
		if !wanted(part.name) {
			continue
		}
		if err := inLab(part.measure); err != nil {
			return err
		}
	}
	return nil
}
