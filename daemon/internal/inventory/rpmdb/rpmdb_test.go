package rpmdb

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"karapace.org/karapace/daemon/internal/inventory/sqlitefile"
	"karapace.org/karapace/internal/dev/rig"
)

const spec = `Name: tool
Epoch: 2
Version: 1.0^git1
Release: 3.fc43
Summary: t
License: none
BuildArch: noarch
%description
%package libs
Epoch: 0
Summary: t
%description libs
%install
mkdir -p %{buildroot}/etc %{buildroot}/opt/libs
echo a >%{buildroot}/etc/tool.conf
ln -s tool.conf %{buildroot}/etc/link
for i in $(seq 300); do echo $i >"%{buildroot}/opt/libs/file $i"; done
%files
%config /etc/tool.conf
/etc/link
%ghost %attr(644,-,-) /etc/ghost
%files libs
/opt/libs
`

// format has rpm print what describe does.
const format = `%{NAME} %{EPOCHNUM}:%{VERSION}-%{RELEASE} %{ARCH} %{SOURCERPM}\n` +
	`[%{FILENAMES} %{FILEMODES} %{FILEDIGESTS} %{FILEFLAGS:fflags}\n]`

func describe(lines *[]string) Visitor {
	return func(h Header) error {
		*lines = append(*lines, fmt.Sprint(h.Name(), " ", h.Version(), " ", h.Arch(), " ", h.SourceRPM()))
		for file := range h.Files() {
			flags := map[bool]string{true: "c"}[file.Config] + map[bool]string{true: "g"}[file.Ghost]
			*lines = append(*lines, fmt.Sprint(file.Path, " ", file.Mode, " ", file.Digest, " ", flags))
		}
		return nil
	}
}

func section(data []byte) *io.SectionReader {
	return io.NewSectionReader(bytes.NewReader(data), 0, int64(len(data)))
}

// installation is two packages that the real rpm has built and put in a database.
type installation struct {
	t   testing.TB
	dir string
}

func install(t testing.TB) installation {
	rig.Require(t, "rpmbuild")
	in := installation{t, rig.WriteFiles(t, rig.TempDir(t), map[string]string{"spec": spec})}
	in.shell(`rpmbuild --quiet -bb -D "_topdir $PWD" -D "_tmppath $PWD" -D '__os_install_post %{nil}' spec
		rpm --dbpath $PWD/sqlite --install --justdb --nodeps RPMS/noarch/*`, nil)
	return in
}

func (in installation) shell(script string, input io.Reader) string {
	command := exec.Command("sh", "-ec", script)
	command.Dir, command.Stdin = in.dir, input
	return rig.Run(in.t, command).Expect(0).Stdout
}

func (in installation) file(name string) []byte {
	data, err := os.ReadFile(in.dir + "/" + name)
	rig.Check(in.t, err)
	return data
}

func (in installation) sqlite() *sqlitefile.File {
	db, err := sqlitefile.Open(section(in.file("sqlite/rpmdb.sqlite")), nil)
	rig.Check(in.t, err)
	return db
}

func (in installation) blobs() (blobs [][]byte) {
	rig.Check(in.t, in.sqlite().Rows("Packages", func(row sqlitefile.Row) error {
		blobs = append(blobs, row.Bytes(1))
		return nil
	}))
	return blobs
}

// berkeley has the real Berkeley DB store the same headers. The key 0 holds rpm's counter.
func (in installation) berkeley(byteOrder int) []byte {
	dump := fmt.Sprintf("VERSION=3\nformat=bytevalue\ntype=hash\ndb_lorder=%d\nHEADER=END\n 00000000\n 02000000\n",
		byteOrder)
	for i, blob := range in.blobs() {
		dump += fmt.Sprintf(" %02x000000\n %x\n", i+1, blob)
	}
	in.shell("rm -f Packages; "+rig.Require(in.t, "db5.3_load")+" -c db_pagesize=512 Packages",
		strings.NewReader(dump+"DATA=END\n"))
	return in.file("Packages")
}

// ndb lays the headers out by hand, since Debian builds rpm without that format.
func (in installation) ndb() []byte {
	words := func(magic string, values ...int) []byte {
		data := []byte(magic)
		for _, value := range values {
			data = binary.LittleEndian.AppendUint32(data, uint32(value))
		}
		return data
	}

	file := slices.Concat(words("RpmP", 0, 1, 1, 3, 0, 0, 0), bytes.Repeat(words("Slot", 0, 0, 0), 254))
	for i, blob := range in.blobs() {
		block := slices.Concat(words("BlbS", i+1, 1, len(blob)), blob, make([]byte, 32-len(blob)%16))
		copy(file[64+32*i:], words("Slot", i+1, len(file)/16, len(block)/16))
		file = append(file, block...)
	}
	return file
}

func TestEveryFormatTellsWhatRpmDoes(t *testing.T) {
	in := install(t)
	answer := in.shell(`rpm --dbpath $PWD/sqlite -qa --qf '`+format+`'`, nil)
	want := strings.Split(strings.ReplaceAll(strings.TrimSuffix(answer, "\n"), " 0:", " "), "\n")
	slices.Sort(want)
	rig.Equal(t, len(want), 306)

	for name, read := range map[string]func(Visitor) error{
		"sqlite":               func(v Visitor) error { return ReadSQLite(in.sqlite(), v) },
		"ndb":                  func(v Visitor) error { return ReadNDB(section(in.ndb()), v) },
		"berkeley":             func(v Visitor) error { return ReadBerkeley(section(in.berkeley(1234)), v) },
		"berkeley, big-endian": func(v Visitor) error { return ReadBerkeley(section(in.berkeley(4321)), v) },
		"package files": func(v Visitor) error {
			for name := range strings.FieldsSeq(in.shell("ls RPMS/noarch/*", nil)) {
				header, err := ReadPackage(section(in.file(name)))
				if err != nil {
					return err
				}
				_ = v(header)
			}
			return nil
		},
	} {
		var got []string
		if err := read(describe(&got)); err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		slices.Sort(got)
		rig.SameLines(t, want, got)
	}
}

func TestDamageEndsInAnErrorAndNeverInALoop(t *testing.T) {
	in, random := install(t), rand.New(rand.NewPCG(1, 0))

	for _, sound := range [][]byte{in.ndb(), in.berkeley(1234)} {
		refused := 0
		for range 150 {
			damaged := bytes.Clone(sound)
			damaged[random.IntN(len(sound)/512)*512+random.IntN(32)] = byte(random.IntN(32))
			damaged[random.IntN(6000)] = byte(random.Uint32())
			if readBoth(damaged) != 1 {
				refused++
			}
		}
		if readBoth(sound) != 1 || refused < 3 {
			t.Errorf("%d damaged files were refused", refused)
		}
	}
}

// readBoth returns how many of the two formats accept a file.
func readBoth(file []byte) (accepted int) {
	for _, read := range []func(*io.SectionReader, Visitor) error{ReadNDB, ReadBerkeley} {
		if read(section(file), describe(new([]string))) == nil {
			accepted++
		}
	}
	return accepted
}

func FuzzFormats(f *testing.F) {
	in := install(f)
	for _, seed := range append(in.blobs(), in.ndb(), in.berkeley(1234)) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		_ = describe(new([]string)).blob(file)
		_, _ = ReadPackage(section(file))
		if readBoth(file) == 2 {
			t.Error("a file is of two formats")
		}
	})
}
