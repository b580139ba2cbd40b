package manifest

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

const head = "manifest_version = 1\n[base]\nimage = \"debian\"\n"

func parse(t *testing.T, text string) Manifest {
	t.Helper()
	m, err := Parse(FileName, []byte(text))
	rig.Check(t, err)
	return m
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	rig.Check(t, err)
	return string(data)
}

// Each folder of testdata has a manifest, and the object that the original Karapace stored for it.
func TestTheOriginalsManifestsAreNormalisedAlike(t *testing.T) {
	for _, folder := range []string{"minimal", "packages", "everything"} {
		m := parse(t, read(t, "testdata/"+folder+"/karapace.toml"))
		rig.Equal(t, string(m.Stored.Encode()), read(t, "testdata/"+folder+"/manifest-object.json"))
	}
}

func TestAKeyWithoutEffectGetsANote(t *testing.T) {
	notes := strings.Join(parse(t, read(t, "testdata/everything/karapace.toml")).Notes(), "\n")
	for _, key := range []string{"gui.apps", "runtime.backend", "cpu_shares", "memory_limit_mb"} {
		if !strings.Contains(notes, key) {
			t.Errorf("no note on %s", key)
		}
	}
	rig.Equal(t, len(parse(t, head).Notes()), 0)
}

func TestEditorsFormsMeanTheSame(t *testing.T) {
	text := head + "[[step]]\nrun = '''\necho é\necho b\n'''\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(text)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}

	for _, saved := range []string{"\xef\xbb\xbf" + text, strings.ReplaceAll(text, "\n", "\r\n"), string(wide)} {
		rig.Equal(t, parse(t, saved).Steps[0].Run.Script, "echo é\necho b\n")
	}
}

func TestAMistakeIsNamedWithItsLine(t *testing.T) {
	image := func(text string) string { return fmt.Sprintf("manifest_version = 1\n[base]\nimage = %q\n", text) }

	for text, want := range map[string]string{
		head + "[system]\n\npakages = []":             `line 6: unknown key "pakages" under [system]; the nearest valid key is "packages"`,
		head + "[System]":                             `line 4: unknown key "System"; the nearest valid key is "system"`,
		head + "[[steps]]":                            `line 4: unknown key "steps"; the nearest valid key is "step"`,
		head + "packages = []":                        `line 4: unknown key "packages" under [base]; it belongs under [system]`,
		head + "[runtime]\nresource_limits.mem = 1":   `line 5: unknown key "mem" under [runtime.resource_limits]; the nearest valid key is "memory_limit_mb"`,
		head + "[[step]]\nrun = 'a'\n[[step]]\nrn=''": `line 7: unknown key "rn" under [[step]]; the nearest valid key is "run"`,
		"step = [{run='a'},\n{cpy='b'}]\n" + head:     `line 2: unknown key "cpy"`,

		"":                                      "manifest_version is missing",
		"manifest_version = 2":                  "line 1: manifest_version is 2",
		"manifest_version = 1":                  "base.image is missing",
		head + "[hardware]\ngpu = 'yes'":        "line 5: gpu must be true or false",
		head + "[system]\npackages = 'git'":     "line 5: packages must be a list",
		head + "[system]\npackages = ['-oX']":   `line 5: "-oX" is not the name of a package`,
		head + "[mounts]\nwork = './'":          "line 5: a mount is written",
		head + "[runtime]\nbackend = 'vm'":      `line 5: "vm" is not a backend`,
		head + "[env]\n'A B' = 'x'":             `line 5: "A B" is not the name of a variable`,
		head + "[env]\nA = \"\\u0000\"":         "line 5: A has a NUL",
		head + "[env]\nA = “x”":                 "typographic quotes",
		head + "image = 'twice'":                "line 4",
		head + "# caf\xe9":                      "line 4 is not UTF-8",
		strings.Repeat("a.", maxKeys) + "a = 1": "more different keys than the limit",
		head + strings.Repeat("#", MaxSize):     "over the limit of 256 KiB",

		head + "[step]\nrun = 'a'":                                                "line 4: step must be a list of tables",
		head + "[[step]]\nrun = 'a'\ncopy = 'b'":                                  "line 4: a step has either run or copy",
		head + "[[step]]\ncopy = 'a'":                                             "line 4: to must be an absolute path",
		head + "[[step]]\ncopy = 'a/../../b'\nto = '/'":                           "line 5: \"a/../../b\" is not a relative path inside",
		head + "[[step]]\ncopy = '/etc/passwd'\nto = '/'":                         "a manifest may read nothing else",
		head + "[[step]]\nrun = 'a'\nsecrets = ['../x']":                          "line 6: secrets lists names",
		head + "[[step]]\nrun = 'a'\n[[step]]\nrun = 'b'\nbefore_packages = true": "line 8: steps run in their order",
		head + strings.Repeat("[[step]]\nrun = 'a'\n", maxSteps+1):                "more steps than the limit",

		image("debain"):                        `the nearest is "debian"`,
		image("../base.tar"):                   "a manifest may read nothing else",
		image("oci:/srv/image"):                "a manifest may read nothing else",
		image("file:///etc/x.tar"):             "file:// is not known",
		image("https://u:p@example.org/a.tar"): "a password in the URL",
	} {
		_, err := Parse(FileName, []byte(text))
		if !errors.Is(err, store.ErrInvalid) || !strings.Contains(err.Error(), want) {
			t.Errorf("%.120q\n got %v\nwant %s", text, err, want)
		}
	}
}

func TestVariablesExpandFromTheBaseAndFromAbove(t *testing.T) {
	t.Setenv("FROM_HOST", "x")
	variables := func(lines string) ([]string, error) {
		return parse(t, head+"[env]\n"+lines).Variables([]string{"PATH=/base", "KEPT=1"})
	}

	got, err := variables("Z = '/go'\nPATH = '${Z}/bin:$PATH'\nPRICE = '$$5 $'\nLIST = 'a:$LIST'")
	rig.Check(t, err)
	rig.Equal(t, strings.Join(got, " "), "KEPT=1 Z=/go PATH=/go/bin:/base PRICE=$5 $ LIST=a:")

	doubling := "V0 = 'xxxxxxxx'\n"
	for i := range 60 {
		doubling += fmt.Sprintf("V%d = '$V%d$V%[2]d'\n", i+1, i)
	}
	for lines, want := range map[string]string{"A = '$FROM_HOST'": "line 5: neither the base nor a line above sets $FROM_HOST", doubling: "over the limit"} {
		if _, err := variables(lines); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(read(f, "testdata/everything/karapace.toml"))
	f.Add(head + "[env]\nA='$PATH'\n[[step]]\ncopy=['a','b']\nto='/c'\nexclude=['*.o']\n[[step]]\nrun='a'\nsecrets=['s']\n")
	f.Fuzz(func(t *testing.T, text string) {
		m, err := Parse(FileName, []byte(text))
		if err != nil {
			if !errors.Is(err, store.ErrInvalid) {
				t.Fatalf("%v is not marked as bad input", err)
			}
			return
		}

		_, _ = m.Variables(nil)
		for _, step := range m.Steps {
			if _ = step.String(); step.Copy == nil {
				continue
			}
			for _, source := range step.Copy.Sources {
				if !filepath.IsLocal(source) {
					t.Fatalf("%q leaves the folder", source)
				}
			}
		}
	})
}
