package dbusapi

import "os"

// Shell is the environment that a caller was started in. A user's daemon reads from
// it what the user set for this one command: where registry logins are kept, which
// certificates to trust, and the SSH agent. The system daemon ignores it.
type Shell struct {
	// Variables are NAME=VALUE pairs. Credential helpers run with all of them.
	Variables []string `json:"variables"`
	// Directory is what relative paths in Variables start from.
	Directory string `json:"directory,omitempty"`
}

// Shell returns this process's environment for a call's options, or nil for a
// daemon that takes none: the system's, or one of release 0.1.0.
func (c *Client) Shell() *Shell {
	if !c.Daemon.TakesShell {
		return nil
	}
	directory, _ := os.Getwd() // It may have been removed; absolute paths still work.
	return &Shell{Variables: os.Environ(), Directory: directory}
}

// RemoteOptions are taken by every method that talks to a remote.
type RemoteOptions struct {
	// Remote is a configured name, a URL or an absolute path. Empty means the default.
	Remote string `json:"remote,omitempty"`
	// LimitRate is in bytes a second.
	LimitRate uint64 `json:"limit-rate,omitempty"`
	// StallTimeout is the milliseconds without progress after which a connection is given up.
	StallTimeout uint64 `json:"stall-timeout,omitempty"`
	// The caller's proxy settings. If all are empty, the daemon's own environment counts.
	HTTPProxy  string `json:"http-proxy,omitempty"`
	HTTPSProxy string `json:"https-proxy,omitempty"`
	NoProxy    string `json:"no-proxy,omitempty"`
	// Shell is the caller's environment. Without it, the daemon's own counts.
	Shell *Shell `json:"shell,omitempty"`
}

// Credentials are a token, or a user name and password. They only ever go to the daemon.
type Credentials struct {
	Token    string `json:"token,omitempty"`
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`
}

// LoginOptions are the options of Login.
type LoginOptions struct {
	RemoteOptions
	Credentials
}
