// Package manifest reads karapace.toml, the file from which an environment is built.
//
// Every manifest that the original Karapace accepts is accepted here, and is
// normalised in the same way. A mistake is reported with its line. No path that
// the package returns leaves the manifest's folder by its text; links are left
// to whoever opens it.
package manifest

import (
	"fmt"
	"slices"
	"strings"

	"karapace.org/karapace/internal/baseimage"
	"karapace.org/karapace/internal/packagedb"
	"karapace.org/karapace/store"
)

// FileName is the manifest's usual name.
const FileName = "karapace.toml"

// The limits on a manifest. Each step is a layer, and the kernel stacks only so many.
const (
	MaxSize     = 256 << 10
	maxKeys     = 1000
	maxSteps    = 100
	maxPackages = 2000
)

// Manifest is a checked karapace.toml.
type Manifest struct {
	// Stored is what the environment keeps of it, except for the variables.
	Stored store.Manifest
	Base   baseimage.Base
	Steps  []Step

	variables []variable
}

// Parse reads a manifest's bytes as an editor saved them. file is its name, for messages.
func Parse(file string, raw []byte) (Manifest, error) {
	root, err := parseDocument(file, raw)
	if err != nil {
		return Manifest{}, err
	}

	var m Manifest
	root.allow(topKeys)
	m.Stored.ManifestVersion = readVersion(root)
	m.readBase(root.table("base"))
	m.readPackages(root)
	m.readHardware(root.table("hardware"))
	m.readMounts(root.table("mounts"))
	m.readVolumes(root.table("volumes"))
	m.readRuntime(root.table("runtime"))
	m.variables = readVariables(root.table("env"))
	m.Steps = readSteps(root)

	if root.failure != nil {
		return Manifest{}, root.failure
	}
	return m, nil
}

// The keys of each table. The keys of mounts, volumes and env are the user's own.
var (
	topKeys      = keys{"", []string{"manifest_version", "base", "system", "gui", "hardware", "mounts", "volumes", "runtime", "env", "step"}}
	baseKeys     = keys{"[base]", []string{"image", "args", "target", "context"}}
	systemKeys   = keys{"[system]", []string{"packages"}}
	guiKeys      = keys{"[gui]", []string{"apps"}}
	hardwareKeys = keys{"[hardware]", []string{"gpu", "audio"}}
	runtimeKeys  = keys{"[runtime]", []string{"backend", "network_isolation", "resource_limits"}}
	limitKeys    = keys{"[runtime.resource_limits]", []string{"cpu_shares", "memory_limit_mb"}}
	stepKeys     = keys{"[[step]]", []string{"run", "workdir", "secrets", "network", "copy", "to", "exclude", "before_packages"}}

	allKeys = []keys{topKeys, baseKeys, systemKeys, guiKeys, hardwareKeys, runtimeKeys, limitKeys, stepKeys}
)

func readVersion(root table) int {
	switch version := root.number("manifest_version"); {
	case version == nil:
		root.fail("", "manifest_version is missing; make `manifest_version = 1` the first line")
	case *version != 1:
		root.fail("manifest_version", "manifest_version is %d, but this Karapace reads only 1; correct it, or upgrade", *version)
	}
	return 1
}

func (m *Manifest) readBase(base table) {
	base.allow(baseKeys)

	m.Stored.BaseImage = strings.TrimSpace(base.text("image"))
	if m.Stored.BaseImage == "" {
		base.fail("image", `base.image is missing; write image = "debian", or another image, under [base]`)
		return
	}

	var err error
	if m.Base, err = baseimage.Parse(m.Stored.BaseImage); err != nil {
		base.fail("image", "base.image: %v", err)
	}
	m.checkRecipeKeys(base)
}

// checkRecipeKeys checks those that the client follows when it has the base built.
func (m *Manifest) checkRecipeKeys(base table) {
	for _, key := range base.keys() {
		if key != "image" && m.Base.Kind != baseimage.Recipe {
			base.fail(key, "base.%s goes only with a Dockerfile or a devcontainer.json as base.image; remove it", key)
		}
	}

	base.text("target")
	if _, err := baseimage.LocalPath(base.text("context")); err != nil && base.has("context") {
		base.fail("context", "base.context: %v", err)
	}
	args := base.table("args")
	for _, name := range args.keys() {
		args.text(name)
	}
}

// ForRecipe returns the manifest of a project that has only a Dockerfile or a devcontainer.json.
func ForRecipe(file string) (Manifest, error) {
	location, err := baseimage.LocalPath(file)
	if err != nil {
		return Manifest{}, store.Errorf(store.ErrInvalid, "%w", err)
	}
	stored := store.Manifest{ManifestVersion: 1, BaseImage: location, RuntimeBackend: ownBackend}
	return Manifest{Stored: stored, Base: baseimage.Base{Kind: baseimage.Recipe, Location: location}}, nil
}

func (m *Manifest) readPackages(root table) {
	system, gui := root.table("system"), root.table("gui")
	system.allow(systemKeys)
	gui.allow(guiKeys)

	m.Stored.SystemPackages = normalize(system.list("packages"))
	m.Stored.GUIApps = normalize(gui.list("apps"))

	if len(m.Stored.SystemPackages) > maxPackages {
		system.fail("packages", "there are more packages than the limit of %d; leave out those that others bring", maxPackages)
	}
	for _, name := range m.Stored.SystemPackages {
		if err := packagedb.CheckRequest(name); err != nil {
			system.fail("packages", "%v; correct it", err)
		}
	}
}

// normalize trims the items, drops the empty ones, sorts by bytes and drops repeats.
func normalize(items []string) []string {
	var kept []string
	for _, item := range items {
		if item = strings.TrimSpace(item); item != "" {
			kept = append(kept, item)
		}
	}
	slices.Sort(kept)
	return slices.Compact(kept)
}

func (m *Manifest) readHardware(hardware table) {
	hardware.allow(hardwareKeys)
	m.Stored.HardwareGPU = hardware.flag("gpu", false)
	m.Stored.HardwareAudio = hardware.flag("audio", false)
}

func (m *Manifest) readMounts(mounts table) {
	for _, label := range mounts.keys() {
		host, inside, _ := strings.Cut(mounts.text(label), ":")
		mount := store.Mount{
			Label: strings.TrimSpace(label), HostPath: strings.TrimSpace(host), ContainerPath: strings.TrimSpace(inside),
		}
		if mount.Label == "" || mount.HostPath == "" || mount.ContainerPath == "" {
			mounts.fail(label, `a mount is written LABEL = "HOST:PATH", such as work = "./:/workspace"`)
		}
		m.Stored.Mounts = append(m.Stored.Mounts, mount)
	}
	slices.SortStableFunc(m.Stored.Mounts, func(a, b store.Mount) int { return strings.Compare(a.Label, b.Label) })
}

// ownBackend is the only kind of sandbox that this Karapace has.
const ownBackend = "namespace"

func (m *Manifest) readRuntime(runtime table) {
	runtime.allow(runtimeKeys)
	m.Stored.NetworkIsolation = runtime.flag("network_isolation", false)

	m.Stored.RuntimeBackend = ownBackend
	if runtime.has("backend") {
		m.Stored.RuntimeBackend = strings.ToLower(strings.TrimSpace(runtime.text("backend")))
	}
	if !slices.Contains([]string{ownBackend, "oci", "mock"}, m.Stored.RuntimeBackend) {
		runtime.fail("backend", "%.40q is not a backend; write namespace, or remove the line", m.Stored.RuntimeBackend)
	}

	limits := runtime.table("resource_limits")
	limits.allow(limitKeys)
	m.Stored.CPUShares = limits.number("cpu_shares")
	m.Stored.MemoryLimitMB = limits.number("memory_limit_mb")
}

// Notes tells of the keys that have no effect here.
func (m Manifest) Notes() []string {
	var notes []string
	if len(m.Stored.GUIApps) > 0 {
		notes = append(notes, "gui.apps only offers launchers, and installs nothing; list the applications' packages in system.packages")
	}
	if backend := m.Stored.RuntimeBackend; backend != ownBackend {
		notes = append(notes, fmt.Sprintf("runtime.backend = %q has no effect; commands run in namespaces", backend))
	}
	if m.Stored.CPUShares != nil {
		notes = append(notes, "runtime.resource_limits.cpu_shares has no effect; `systemd-run --user --scope -p CPUWeight=` sets a share")
	}
	if m.Stored.MemoryLimitMB != nil {
		notes = append(notes, "runtime.resource_limits.memory_limit_mb has no effect; `systemd-run --user --scope -p MemoryMax=` sets a limit")
	}
	return notes
}
