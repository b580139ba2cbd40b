package dbusapi

import "context"

// UpdateOptions are the options of Update. An empty Remote means the one that each environment came from.
type UpdateOptions struct {
	JobOptions
	RemoteOptions
	// AllowUnsigned is as in PullOptions.
	AllowUnsigned bool `json:"allow-unsigned,omitempty"`
	// Check only reports what is available.
	Check bool `json:"check,omitempty"`
	// Download is Check, but also fetches the update and keeps it for later.
	Download bool `json:"download,omitempty"`
	// From is the NAME@TAG to follow from now on.
	From string `json:"from,omitempty"`
	// Without names packages that are not to be installed or removed again.
	Without []string `json:"without,omitempty"`

	// Stop ends the session of an environment that is running, and updates it.
	Stop bool `json:"stop,omitempty"`
	// WhenStopped updates such an environment when its session ends, or at the latest before the next one starts.
	WhenStopped bool `json:"when-stopped,omitempty"`
	// Unschedule only takes back an earlier WhenStopped.
	Unschedule bool `json:"unschedule,omitempty"`
	// Settle only notes that the user has dealt with all open conflicts.
	Settle bool `json:"settle,omitempty"`

	// AllowStranding goes on with an update that strands something. A background job may not have it.
	AllowStranding bool `json:"allow-stranding,omitempty"`
	// AllowNetwork lets the package manager of an environment with network_isolation use the network.
	AllowNetwork bool `json:"allow-network,omitempty"`
}

// UpdateStatus is how the update of one environment went.
type UpdateStatus string

// The statuses. With all but Updated, the environment is as it was.
const (
	Updated  UpdateStatus = "updated"
	UpToDate UpdateStatus = "up-to-date"
	// UpdateAvailable is the answer of a check.
	UpdateAvailable UpdateStatus = "available"
	// UpdateDeclined means that the remote's version was rolled back from, so a background job leaves it.
	UpdateDeclined UpdateStatus = "declined"
	// UpdateWaiting means that the update has been downloaded, but the environment is running.
	UpdateWaiting UpdateStatus = "waiting"
	// UpdateScheduled means that the update has been downloaded, and follows when the session ends.
	UpdateScheduled UpdateStatus = "scheduled"
	// UpdateNeedsConsent means that the update would strand something or needs the network, and the user must decide.
	UpdateNeedsConsent UpdateStatus = "needs-consent"
	// UpdateNoted is the answer to Settle and Unschedule.
	UpdateNoted  UpdateStatus = "noted"
	UpdateFailed UpdateStatus = "failed"
)

// Conflict is a path at which the user's side was kept over the new version's.
type Conflict struct {
	Path string `json:"path"`
	// Kind is "both-changed", "deleted-by-you" or "deleted-by-update".
	Kind string `json:"kind"`
	// Beside is where the new version's file was put, or "".
	Beside string `json:"beside"`
	// Detail, unless it is "", says in a sentence what was kept: a whole package, or only some lines.
	Detail string `json:"detail"`
}

// Stranded is something of the user's that an update leaves without what it needs.
type Stranded struct {
	// Kind is "package", "hold", "database", "interpreter", "library" or "owner".
	Kind string `json:"kind"`
	// Subject is the package or the path.
	Subject string `json:"subject"`
	// Message says what is at stake, and Advice what to do about it.
	Message string `json:"message"`
	Advice  string `json:"advice"`
}

// EnvironmentUpdate is one environment's part of an UpdateResult.
type EnvironmentUpdate struct {
	Name   string       `json:"name"`
	Status UpdateStatus `json:"status"`
	// Message says in one line what happened.
	Message string `json:"message"`
	// EnvID has the name now, and PreviousID had it before. RemoteID is what the tag points at.
	EnvID      EnvID  `json:"env_id"`
	PreviousID EnvID  `json:"previous_id"`
	RemoteID   EnvID  `json:"remote_id"`
	Remote     string `json:"remote"`
	Tag        string `json:"tag"`
	Signer     string `json:"signer"`
	// DownloadBytes is a check's estimate. WireBytes is what an update received.
	DownloadBytes uint64 `json:"download_bytes"`
	WireBytes     uint64 `json:"wire_bytes"`
	// DownloadUnknown is set if the remote tells no sizes. DownloadBytes is then 0.
	DownloadUnknown bool `json:"download_unknown"`
	// Packages are those in which a check found the new version to differ from the present base, if PackagesKnown.
	Packages      []PackageChange `json:"packages"`
	PackagesKnown bool            `json:"packages_known"`

	// Installed, Removed and Upgraded are the packages that the package manager was asked for.
	Installed    []string   `json:"installed"`
	Removed      []string   `json:"removed"`
	Upgraded     []string   `json:"upgraded"`
	CarriedFiles uint64     `json:"carried_files"`
	Merged       []string   `json:"merged"`
	Conflicts    []Conflict `json:"conflicts"`
	// NotCarried names what a package manager remembered for the user, and could not follow.
	NotCarried []string `json:"not_carried"`

	// Stranded is what the update has stranded, or with UpdateNeedsConsent what it would.
	Stranded []Stranded `json:"stranded"`
	// NeedsNetwork goes with UpdateNeedsConsent, and asks for AllowNetwork.
	NeedsNetwork bool `json:"needs_network"`
}

// UpdateResult is the result of Update. A job that fails for one environment still has it.
type UpdateResult struct {
	Environments []EnvironmentUpdate `json:"environments"`
	// Changed counts the environments that were updated, or for which a check found an update.
	Changed   uint64 `json:"changed"`
	WireBytes uint64 `json:"wire_bytes"`
	Outcome
}

// Update brings environments up to date with the user's work. No names means all that came from a remote.
func (c *Client) Update(ctx context.Context, envs []string, opts UpdateOptions) (*Job[UpdateResult], error) {
	return start[UpdateResult](ctx, c, VersionsInterface+".Update", envs, opts)
}
