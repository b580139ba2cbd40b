package personal

import (
	"crypto/sha1"
	"encoding/base32"
	"fmt"
	"os"
	"path/filepath"
)

func (s *setup) addSSHAgent() {
	host := os.Getenv("SSH_AUTH_SOCK")
	if inside := s.shareSocket(SSHAgent, "ssh-agent", host, nameFor("ssh-agent", host)); inside != "" {
		s.set("SSH_AUTH_SOCK", inside)
		s.reaches("your SSH agent")
	}
}

// gpgSockets are those of the agent and of its companions.
var gpgSockets = []string{"S.gpg-agent", "S.keyboxd", "S.dirmngr"}

// addGPGAgent puts the sockets where gpg looks when there is a /run/user/UID, as there always is inside.
func (s *setup) addGPGAgent() {
	keys, subfolder := filepath.Join(os.Getenv("HOME"), ".gnupg"), ""
	if chosen := filepath.Clean(os.Getenv("GNUPGHOME")); filepath.IsAbs(chosen) && chosen != keys {
		keys, subfolder = chosen, gpgSubfolder(chosen)
	}

	inside := "gnupg"
	if subfolder != "" && s.choices.Has(Home) && s.choices.Has(GPGAgent) && s.share(Home, keys, keys) {
		s.set("GNUPGHOME", keys)
		s.Person.Extras = append(s.Person.Extras, keys)
		inside = filepath.Join(inside, subfolder)
	}

	for _, socket := range gpgSockets {
		// gpg goes by this path, and not by XDG_RUNTIME_DIR.
		for _, dir := range []string{filepath.Join(fmt.Sprint("/run/user/", s.Person.UID), "gnupg", subfolder), keys} {
			name := filepath.Join(inside, socket)
			if s.shareSocket(GPGAgent, name, filepath.Join(dir, socket), name) != "" {
				s.reaches("your GPG agent")
				break
			}
		}
	}
}

// gpgSubfolder is where GnuPG has the sockets for a home folder other than the usual one.
func gpgSubfolder(keys string) string {
	sum := sha1.Sum([]byte(keys))
	return "d." + base32.NewEncoding("ybndrfg8ejkmcpqxot1uwisza345h769").EncodeToString(sum[:15])
}
