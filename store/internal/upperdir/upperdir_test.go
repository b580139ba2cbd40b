package upperdir

import (
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"karapace.org/karapace/internal/dev/rig"
)

func TestMain(m *testing.M) { os.Exit(rig.Main(m, rig.Setup{})) }

func newUpper(t *testing.T, files map[string]string) *os.File {
	upper, err := os.Open(rig.WriteFiles(t, rig.TempDir(t)+"/upper", files))
	rig.Check(t, err)
	t.Cleanup(func() { _ = upper.Close() })
	return upper
}

func survey(t *testing.T, upper *os.File) Ledger {
	ledger, err := Survey(upper)
	rig.Check(t, err)
	return ParseLedger(ledger.Encode())
}

func TestOtherProgramsDeletionsBecomeTheKernels(t *testing.T) {
	upper := newUpper(t, map[string]string{
		"etc/.wh.bad\xff": "", "data/.wh..wh..opq": "", "fuse/new": "", "read-only/.wh.old": "",
		"own/.wh.listed": "", "own/.wh.written": "text", "own/.wh.beside": "", "own/beside": "",
	})
	rig.Check(t, unix.Setxattr(upper.Name()+"/fuse", fuseOpaque, []byte("y"), 0))
	rig.Check(t, os.Chmod(upper.Name()+"/read-only", 0o555))

	for _, want := range []int{4, 0} {
		converted, err := ConvertDeletions(upper, []string{"own/.wh.listed"})
		rig.Check(t, err)
		rig.Equal(t, converted, want)
	}
	ledger := survey(t, upper)
	rig.SameLines(t, []string{"etc/bad\xff", "read-only/old"}, ledger.Whiteouts)
	rig.SameLines(t, []string{"data", "fuse"}, ledger.Opaque)
	rig.SameLines(t, []string{"own/.wh.beside", "own/.wh.listed", "own/.wh.written"}, ledger.Lookalikes)
	info, _ := os.Stat(upper.Name() + "/read-only")
	rig.Equal(t, info.Mode().Perm(), 0o555)
}

func TestOnlyDeletionsThatWouldShowAreLost(t *testing.T) {
	upper := newUpper(t, map[string]string{"etc/.wh.old": "", "etc/.wh.remade": "", "data/.wh..wh..opq": "", "later/.wh.old": ""})
	_, err := ConvertDeletions(upper, nil)
	rig.Check(t, err)
	ledger, at := survey(t, upper), upper.Name()+"/"
	rig.SameLines(t, nil, ledger.Lost(upper))

	// A careless copy drops them all, and ordinary work makes two of them needless.
	for _, path := range ledger.Whiteouts {
		rig.Check(t, os.Remove(at+path))
	}
	rig.Check(t, unix.Removexattr(at+"data", kernelOpaque))
	rig.WriteFiles(t, at, map[string]string{"etc/remade": "new"})
	rig.Check(t, unix.Setxattr(at+"later", kernelOpaque, []byte("y"), 0))
	rig.SameLines(t, []string{"etc/old", "data"}, ledger.Lost(upper))

	rig.Check(t, ledger.Mend(upper))
	rig.Equal(t, fmt.Sprint(survey(t, upper).Whiteouts, survey(t, upper).Opaque), "[etc/old] [data later]")
}

func TestALedgerDescribesACopyButNotAnotherProgramsRestore(t *testing.T) {
	upper := newUpper(t, map[string]string{"a": ""})
	ledger := survey(t, upper)
	rig.Equal(t, ledger.Describes(newUpper(t, map[string]string{"a": ""})), true)

	restored, err := os.Open(rig.WriteFiles(t, upper.Name()+"-restored", map[string]string{"b": ""}))
	rig.Check(t, err)
	defer restored.Close()
	rig.Equal(t, ledger.Describes(restored), false)
}

func FuzzParseLedger(f *testing.F) {
	f.Add([]byte("i 1 2\x00w a/\xff\x00o ../x\x00l /a\x00w cut"))
	f.Fuzz(func(t *testing.T, data []byte) {
		ledger := ParseLedger(data)
		for _, path := range slices.Concat(ledger.Whiteouts, ledger.Opaque) {
			if strings.HasPrefix(path, "/") || slices.Contains(strings.Split(path, "/"), "..") {
				t.Fatalf("%q leads outside", path)
			}
		}
		if again := ParseLedger(ledger.Encode()); !reflect.DeepEqual(ledger, again) {
			t.Fatalf("%+v came back as %+v", ledger, again)
		}
	})
}
