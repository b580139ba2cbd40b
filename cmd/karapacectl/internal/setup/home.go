package setup

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"karapace.org/karapace/internal/devcontainer"
	"karapace.org/karapace/internal/sandbox"
)

// ImageUser finds the account in whose home an image keeps tools: the one that it names, or the one whose
// home is on its PATH. Without either, a dev container's is root.
func ImageUser(lowers []string, named string, variables []string) (sandbox.Account, bool) {
	if named == "" || named == "root" || named == "0" {
		path, _ := devcontainer.Lookup(variables, "PATH")
		for _, folder := range filepath.SplitList(path) {
			if rest, inHome := strings.CutPrefix(folder, "/home/"); inHome {
				name, _, _ := strings.Cut(rest, "/")
				if account, found := sandbox.FindAccount(lowers, name); found {
					return account, true
				}
			} else if strings.HasPrefix(folder, "/root/") {
				named = "root"
			}
		}
	}
	if named == "" {
		return sandbox.Account{}, false
	}
	return sandbox.FindAccount(lowers, named)
}

// IsPerson tells an account that stands for a developer from that of a service, which must keep its files.
func IsPerson(account sandbox.Account) bool { return account.UID >= 1000 && account.UID < 65534 }

// Probe asks the shell of an image's user for the variables that its start-up files set.
type Probe struct {
	Overlay sandbox.Overlay
	User    sandbox.Account
	// Kind is a value of userEnvProbe.
	Kind string
	// Image holds the image's NAME=VALUE.
	Image []string
}

// probeFile in the environment's folder keeps the answer, since a shell with nvm in it takes a second to start.
const probeFile = "probed.json"

const (
	probeTime = 30 * time.Second
	// maxProbed bounds what start-up files can make this program read.
	maxProbed = 256 << 10
)

// toolHomes are the variables by which a tool finds its files when $HOME is another folder than theirs.
const toolHomes = `.rustup:RUSTUP_HOME .cargo:CARGO_HOME .nvm:NVM_DIR .volta:VOLTA_HOME .pyenv:PYENV_ROOT
	.rbenv:RBENV_ROOT .sdkman:SDKMAN_DIR .asdf:ASDF_DATA_DIR .local/share/mise:MISE_DATA_DIR .bun:BUN_INSTALL`

// probeScript takes the shell's flags. Installers write to .bashrc whatever the account's shell is, and
// a bash that logs in reads that only by way of a profile, so a second one is started in it.
const probeScript = `for pair in $2; do [ -d "$HOME/${pair%:*}" ] && eval ": \${${pair#*:}:=\$HOME/${pair%:*}}" &&
		export "${pair#*:}"; done
	for found in "$HOME"/.local/lib/python*; do [ -d "$found" ] && export PYTHONUSERBASE="$HOME/.local"; done
	report='printf "\0karapace\0"; cat /proc/self/environ'
	case $SHELL in */zsh | */bash) [ -x "$SHELL" ] ;; *) false ;; esac || SHELL=$(command -v bash || echo /bin/sh)
	case $SHELL$1 in */bash-lic) exec "$SHELL" -lic 'exec "$0" -ic "$1"' "$SHELL" "$report" ;; esac
	exec "$SHELL" "$1" "$report"`

// Variables returns the image's, with what the start-up files add. It asks only once for a version.
func (p Probe) Variables(ctx context.Context) ([]string, error) {
	if known := readRecord[[]string](filepath.Join(p.Overlay.Dir, probeFile)); known != nil {
		return known, nil
	}
	return p.ask(ctx)
}

// Again is Variables after the set-up, which may have installed more.
func (p Probe) Again(ctx context.Context) ([]string, error) {
	p.Overlay.Lowers = append([]string{p.Overlay.Dir + "/upper"}, p.Overlay.Lowers...)
	return p.ask(ctx)
}

// ask gives the shell nothing of the host, and throws away what it writes. After a failure it returns the image's.
func (p Probe) ask(ctx context.Context) ([]string, error) {
	record := filepath.Join(p.Overlay.Dir, probeFile)
	scratch, err := os.MkdirTemp(p.Overlay.Dir, "probe-")
	if err != nil {
		return p.Image, err
	}
	// What is left goes with the environment at the latest.
	defer func() { _ = sandbox.RemoveAll(context.WithoutCancel(ctx), scratch) }()

	flags := map[string]string{"none": "-c", "loginShell": "-lc", "interactiveShell": "-ic"}[p.Kind]
	given := append(slices.Clone(p.Image), "HOME="+p.User.Home, "USER="+p.User.Name, "SHELL="+p.User.Shell, "TERM=dumb")
	overlay := sandbox.Overlay{
		Dir: scratch, Lowers: p.Overlay.Lowers, ForceFUSE: p.Overlay.ForceFUSE, Adopted: p.Overlay.Adopted,
	}

	var printed capped
	limited, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	_, err = sandbox.RunStep(limited, sandbox.Step{
		Overlay: overlay, Env: given, NoNetwork: true, Stdout: &printed,
		Command: []string{"/bin/sh", "-c", probeScript, "sh", cmp.Or(flags, "-lic"), toolHomes},
	})
	if ctx.Err() != nil {
		return p.Image, ctx.Err()
	}

	_, environ, _ := strings.Cut(string(printed), "\x00karapace\x00")
	variables := mergeProbed(p.Image, strings.Split(environ, "\x00"))
	if _, missing := os.Stat(record); err == nil || missing != nil {
		_ = writeRecord(record, variables) // Without it the next `enter` asks again.
	}
	return variables, err
}

// capped collects up to maxProbed bytes.
type capped []byte

func (c *capped) Write(p []byte) (int, error) {
	if len(*c)+len(p) > maxProbed {
		return 0, errors.New("the start-up files print too much")
	}
	*c = append(*c, p...)
	return len(p), nil
}

// ofTheShell are variables that describe the probing shell, and not the image's tools.
var ofTheShell = strings.Fields(`_ HOME USER LOGNAME MAIL SHELL SHLVL PWD OLDPWD TERM LANG HOSTNAME PATH
	PS1 PS2 PROMPT_COMMAND LS_COLORS HISTFILE GPG_TTY SSH_AUTH_SOCK SSH_AGENT_PID`)

// mergeProbed keeps every folder of the image's PATH, since /etc/profile often sets that anew.
func mergeProbed(image, probed []string) []string {
	variables := append([]string{}, image...)
	for _, setting := range probed {
		name, _, isSetting := strings.Cut(setting, "=")
		if isSetting && !slices.Contains(ofTheShell, name) && !slices.Contains(image, setting) {
			variables = append(variables, setting)
		}
	}

	before, _ := devcontainer.Lookup(append([]string{devcontainer.DefaultPath}, image...), "PATH")
	after, _ := devcontainer.Lookup(probed, "PATH")
	folders, at := filepath.SplitList(before), 0
	for _, folder := range filepath.SplitList(after) {
		if !slices.Contains(folders, folder) {
			folders = slices.Insert(folders, at, folder)
		}
		at = max(at, slices.Index(folders, folder)+1)
	}
	return append(variables, "PATH="+strings.Join(folders, ":"))
}
