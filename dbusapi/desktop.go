package dbusapi

import "context"

// DesktopInterface puts environments in the application menu. docs/using/desktop.md describes it.
const DesktopInterface = "org.karapace.Store1.Desktop"

// PresenterName is the bus name of an applet that shows running jobs. While it
// has an owner, the daemon shows only their results.
const PresenterName = "org.karapace.Presenter"

// LauncherKind is what a launcher starts.
type LauncherKind string

// The kinds of launcher. The first two are in the application menu, and the third is on PATH.
const (
	TerminalLauncher    LauncherKind = "terminal"
	ApplicationLauncher LauncherKind = "application"
	CommandLauncher     LauncherKind = "command"
)

// Application is what an environment's own desktop entry says. All of it is treated as text.
type Application struct {
	Title   string `json:"title"`
	Comment string `json:"comment,omitempty"`
	// Command is the entry's Exec as a list of arguments, with its field codes such as %F.
	Command    []string `json:"command"`
	InTerminal bool     `json:"in-terminal,omitempty"`
	Categories []string `json:"categories,omitempty"`
	WMClass    string   `json:"wm-class,omitempty"`
	// Icon is the content of a PNG, SVG or XPM file.
	Icon []byte `json:"icon,omitempty"`
}

// AddLauncherOptions are the options of AddLauncher.
type AddLauncherOptions struct {
	// App names an application or a command. Without it the launcher opens a terminal.
	App string `json:"app,omitempty"`
	// Application is absent for a command.
	Application *Application `json:"application,omitempty"`
	// Program is the karapacectl that the launcher runs.
	Program string `json:"program"`
	// Shell says where the user's menu entries and commands are.
	Shell *Shell `json:"shell,omitempty"`
}

// Launcher is an entry of Launchers.
type Launcher struct {
	Name string       `json:"name"`
	App  string       `json:"app"`
	Kind LauncherKind `json:"kind"`
	Path string       `json:"path"`
}

// AddLauncherResult is the answer of AddLauncher.
type AddLauncherResult struct {
	Launcher
	// Offered are the manifest's gui.apps that have no launcher yet.
	Offered []string `json:"offered"`
}

// UpdateNews is what the latest checks have found for a name.
type UpdateNews struct {
	Name string `json:"name"`
	// EnvID is the version that was checked, which still has the name.
	EnvID EnvID `json:"env_id"`
	// RemoteID is the update, if one is known.
	RemoteID EnvID `json:"remote_id"`
	// Status is UpdateAvailable, UpdateScheduled or UpdateNeedsConsent, or "" if no update is known.
	Status UpdateStatus `json:"status"`
	// FailingSince is set, as in RFC 3339, if every check since then has failed. Problem is the latest one's message.
	FailingSince string `json:"failing_since,omitempty"`
	Problem      string `json:"problem,omitempty"`
}

// Updates lists the names that have an update waiting, or whose checks fail. It asks no remote.
func (c *Client) Updates(ctx context.Context) ([]UpdateNews, error) {
	return call[[]UpdateNews](ctx, c, DesktopInterface+".Updates")
}

// AddLauncher makes a launcher that follows an environment's name, or replaces one.
func (c *Client) AddLauncher(ctx context.Context, env string, opts AddLauncherOptions) (AddLauncherResult, error) {
	return call[AddLauncherResult](ctx, c, DesktopInterface+".AddLauncher", env, opts)
}

// Launchers lists the store's launchers.
func (c *Client) Launchers(ctx context.Context) ([]Launcher, error) {
	return call[[]Launcher](ctx, c, DesktopInterface+".Launchers")
}

// RemoveLauncher removes a name's launcher for app, or its terminal if app is "".
func (c *Client) RemoveLauncher(ctx context.Context, name, app string) (Launcher, error) {
	return call[Launcher](ctx, c, DesktopInterface+".RemoveLauncher", name, app)
}
