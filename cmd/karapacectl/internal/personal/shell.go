package personal

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"karapace.org/karapace/internal/sandbox"
)

func (s *setup) hostShell() string { return cmp.Or(os.Getenv("SHELL"), s.Person.Shell) }

// addShell names the user's shell. The sandbox falls back to bash or sh if the environment lacks it.
func (s *setup) addShell() {
	if shell := s.hostShell(); filepath.Base(shell) != "nologin" && filepath.Base(shell) != "false" {
		s.set("SHELL", shell)
	}
	s.pass("EDITOR", "VISUAL", "PAGER", "TERM_PROGRAM")
}

// terminfoFolders are where distributions describe terminals.
var terminfoFolders = []string{"/etc/terminfo", "/usr/share/terminfo", "/lib/terminfo", "/usr/lib/terminfo"}

// addTerminal lends the description of a terminal that the environment does not know, such as kitty or foot.
func (s *setup) addTerminal() {
	s.pass("TERM_PROGRAM_VERSION", "VTE_VERSION", "COLORFGBG", "LS_COLORS", "CLICOLOR", "CLICOLOR_FORCE", "FORCE_COLOR")

	name := os.Getenv("TERM")
	if name == "" || strings.Contains(name, "/") {
		return
	}
	entry := "/" + name[:1] + "/" + name
	if slices.ContainsFunc(terminfoFolders, func(folder string) bool { return s.inEnvironment(folder+entry) != "" }) {
		return
	}

	const lent = sandbox.OwnDir + "/terminfo"
	own := append([]string{os.Getenv("TERMINFO")}, filepath.SplitList(os.Getenv("TERMINFO_DIRS"))...)
	for _, folder := range append(own, terminfoFolders...) {
		if folder != "" && s.shareReadOnly(Shell, onHost(folder+entry), lent+entry) {
			s.set("TERMINFO_DIRS", lent+":") // The empty one stands for the environment's own.
			return
		}
	}
}

// Each of these runs after the user's own start-up files, which set a prompt of their own,
// and puts the name before it unless it shows that already. The name stays a variable, and so text.
const (
	bashPrompt = `case $PS1 in *KARAPACE_ENV*|*debian_chroot*) ;; *) PS1='($KARAPACE_ENV) '$PS1 ;; esac`

	zshPrompt = `if [[ -n $KARAPACE_ZDOTDIR ]]; then ZDOTDIR=$KARAPACE_ZDOTDIR; else unset ZDOTDIR; fi
unset KARAPACE_ZDOTDIR
[[ -r ${ZDOTDIR:-$HOME}/.zshenv ]] && source ${ZDOTDIR:-$HOME}/.zshenv
karapace_prompt() {
  [[ $PS1 == *"($KARAPACE_ENV)"* ]] || PS1="($KARAPACE_ENV) $PS1"
  precmd_functions=(${precmd_functions:#karapace_prompt} karapace_prompt)
}
precmd_functions+=(karapace_prompt)
`

	fishPrompt = `function karapace_prompt --on-event fish_prompt
  functions --erase karapace_prompt
  functions --copy fish_prompt karapace_own_prompt
  function fish_prompt
    set --local own (karapace_own_prompt | string collect)
    printf '(%s) %s' $KARAPACE_ENV $own
  end
end
`
)

func (s *setup) addPrompt() {
	s.set("PS1", `($KARAPACE_ENV) $ `)
	s.set("PROMPT_COMMAND", bashPrompt)

	switch filepath.Base(s.hostShell()) {
	case "zsh":
		s.Files[sandbox.OwnDir+"/zsh/.zshenv"] = []byte(zshPrompt)
		s.set("PS1", "%m%# ")
		s.set("ZDOTDIR", sandbox.OwnDir+"/zsh")
		s.set("KARAPACE_ZDOTDIR", os.Getenv("ZDOTDIR"))
	case "fish":
		s.Files[sandbox.OwnDir+"/share/fish/vendor_conf.d/karapace.fish"] = []byte(fishPrompt)
		s.set("XDG_DATA_DIRS", "/usr/local/share:/usr/share:"+sandbox.OwnDir+"/share")
	}
}
