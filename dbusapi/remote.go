package dbusapi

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
