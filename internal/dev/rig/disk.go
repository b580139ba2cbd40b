package rig

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"testing"

	"karapace.org/karapace/store/durable"
)

// Disk is a small file system in a namespace of its own, which needs no root.
type Disk struct {
	t testing.TB
	// Path reaches it from here.
	Path string
	// Enter is a command prefix that runs a program in the namespace, where the disk is at Inside.
	Enter  []string
	Inside string
}

// SmallDisk mounts a disk of a size such as "16m" at an existing folder, until the test ends.
func SmallDisk(t testing.TB, dir, size string) Disk {
	t.Helper()
	const script = `mount -t tmpfs -o size="$1" disk "$0" && echo mounted && exec sleep 3600`
	unshare := exec.Command("unshare", "--map-current-user", "--keep-caps", "--mount", "sh", "-c", script, dir, size)
	holder := Start(t, unshare)

	Eventually(t, "the mount", func() bool { return holder.Exited() || holder.Output() != "" })
	if !strings.HasPrefix(holder.Output(), "mounted") {
		Unavailable(t, "user namespaces are not allowed: "+holder.Output())
	}

	pid := fmt.Sprint(holder.Cmd.Process.Pid)
	enter := []string{"nsenter", "--target", pid, "--user", "--mount", "--preserve-credentials"}
	return Disk{t, "/proc/" + pid + "/root" + dir, enter, dir}
}

// Leave fills the disk but for some pages, with its file "ballast".
func (d Disk) Leave(pages int) {
	d.t.Helper()
	_ = os.Remove(d.Path + "/ballast")
	free, err := durable.FreeBytes(d.Path)
	Check(d.t, err)
	Check(d.t, os.WriteFile(d.Path+"/ballast", make([]byte, max(int(free)-pages*os.Getpagesize(), 0)), 0o600))
}
