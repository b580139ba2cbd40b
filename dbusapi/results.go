package dbusapi

// EnvID is an environment's id: 64 hex digits.
type EnvID string

// Short returns the first twelve digits.
func (id EnvID) Short() string { return string(id[:min(len(id), 12)]) }

// Key is the key of an object or a layer: 64 hex digits.
type Key string

// State is an environment's state.
type State string

// The states. Damaged is not stored: it stands for metadata that cannot be read.
const (
	Defined  State = "Defined"
	Built    State = "Built"
	Running  State = "Running"
	Frozen   State = "Frozen"
	Archived State = "Archived"
	Damaged  State = "Damaged"
)

// Environment is an entry of List, with the store format's field names.
type Environment struct {
	EnvID            EnvID   `json:"env_id"`
	ShortID          string  `json:"short_id"`
	Name             *string `json:"name"`
	State            State   `json:"state"`
	ManifestHash     Key     `json:"manifest_hash"`
	BaseLayer        Key     `json:"base_layer"`
	DependencyLayers []Key   `json:"dependency_layers"`
	PolicyLayer      *Key    `json:"policy_layer"`
	CreatedAt        string  `json:"created_at"`
	UpdatedAt        string  `json:"updated_at"`
	RefCount         uint32  `json:"ref_count"`
	Checksum         Key     `json:"checksum,omitempty"`
	// Aliases are further names.
	Aliases []string `json:"aliases,omitempty"`
	// Packed is set for a dropped version that is kept as a delta, outside the format's store.
	Packed bool `json:"packed,omitempty"`
	// Damage says what is wrong, when State is Damaged.
	Damage string `json:"damage,omitempty"`
}

// Label is the name, or else the short id.
func (e Environment) Label() string {
	if e.Name != nil {
		return *e.Name
	}
	return e.EnvID.Short()
}

// Details is the answer of Inspect.
type Details struct {
	Environment
	// ContentID is set if the environment is held apart from another of the same content. It is the id that remotes know.
	ContentID EnvID    `json:"content_id,omitempty"`
	Volumes   []Volume `json:"volumes,omitempty"`
	// Verifiable is false for an id made by the original, which is not a hash of the content.
	Verifiable bool     `json:"verifiable"`
	SizeBytes  uint64   `json:"size_bytes"`
	HasChanges bool     `json:"has_changes"`
	Snapshots  []Key    `json:"snapshots"`
	Origins    []Origin `json:"origins"`
	// Signer is who signed the tag that it was pulled by, if that was checked.
	Signer string `json:"signer,omitempty"`
	// Rootfs is the unpacked tree, if there is one. It must not be written to.
	Rootfs string `json:"rootfs,omitempty"`
	// Processes are the first 1,000 of those that run in it.
	Processes []Process `json:"processes"`
	// Conflicts are those of earlier updates that the user has not settled.
	Conflicts []Conflict `json:"conflicts"`
	// UpdateScheduled is set while an update waits for the session to end.
	UpdateScheduled bool `json:"update_scheduled"`
	// UpdateProblem says why the update that was last scheduled has not been applied.
	UpdateProblem string `json:"update_problem,omitempty"`
}

// Origin is a name on a remote that an environment was pulled from or pushed to.
type Origin struct {
	Remote string `json:"remote"`
	Name   string `json:"name"`
}

// Outcome is part of every job's result.
type Outcome struct {
	// Summary is one line for people; the other keys are for programs.
	Summary string `json:"summary"`
	// Notes are further things that the user should be told.
	Notes []string `json:"notes"`
}

// Report returns the outcome of whichever result embeds it.
func (o Outcome) Report() Outcome { return o }

// ImportResult is the result of Import.
type ImportResult struct {
	EnvID     EnvID  `json:"env_id"`
	Name      string `json:"name"`
	Entries   uint64 `json:"entries"`
	SizeBytes uint64 `json:"size_bytes"`
	Outcome
}

// ExportResult is the result of Export.
type ExportResult struct {
	EnvID     EnvID  `json:"env_id"`
	Entries   uint64 `json:"entries"`
	SizeBytes uint64 `json:"size_bytes"`
	Outcome
}

// GCResult is the result of GC.
type GCResult struct {
	DryRun          bool    `json:"dry_run"`
	OrphanedEnvs    []EnvID `json:"orphaned_envs"`
	OrphanedLayers  []Key   `json:"orphaned_layers"`
	OrphanedObjects []Key   `json:"orphaned_objects"`
	RemovedEnvs     uint64  `json:"removed_envs"`
	RemovedLayers   uint64  `json:"removed_layers"`
	RemovedObjects  uint64  `json:"removed_objects"`
	RemovedTrees    uint64  `json:"removed_trees"`
	// PackedEnvs are earlier versions that stay, now as deltas.
	PackedEnvs uint64 `json:"packed_envs"`
	// FreedBytes is 0 in a dry run, which gives ReclaimableBytes instead.
	FreedBytes       uint64 `json:"freed_bytes"`
	ReclaimableBytes uint64 `json:"reclaimable_bytes"`
	Outcome
}

// VerifyResult is the result of Verify. It also comes with an IntegrityFailure.
type VerifyResult struct {
	CheckedEnvs    uint64    `json:"checked_envs"`
	CheckedLayers  uint64    `json:"checked_layers"`
	CheckedObjects uint64    `json:"checked_objects"`
	Problems       []Problem `json:"problems"`
	Repaired       uint64    `json:"repaired"`
	Outcome
}

// Problem is one damaged file.
type Problem struct {
	Kind    string  `json:"kind"`
	Key     Key     `json:"key"`
	Path    string  `json:"path"`
	Message string  `json:"message"`
	Envs    []EnvID `json:"envs"`
}

// RemoveResult is the answer of Remove.
type RemoveResult struct {
	EnvID EnvID `json:"env_id"`
	// KeptAs is set if only a name went, because the environment has this other one.
	KeptAs string `json:"kept_as,omitempty"`
}

// Usage is the answer of Usage.
type Usage struct {
	Store        string             `json:"store"`
	ObjectBytes  uint64             `json:"object_bytes"`
	RecordBytes  uint64             `json:"record_bytes"`
	TreeBytes    uint64             `json:"tree_bytes"`
	ChangeBytes  uint64             `json:"change_bytes"`
	PartialBytes uint64             `json:"partial_bytes"`
	PackedBytes  uint64             `json:"packed_bytes"`
	BuildBytes   uint64             `json:"build_bytes"`
	VolumeBytes  uint64             `json:"volume_bytes"`
	Volumes      []Volume           `json:"volumes"`
	FreeBytes    uint64             `json:"free_bytes"`
	Environments []EnvironmentUsage `json:"environments"`
	// Compact is set for a store that keeps each file once. CompactSavesBytes is about what CompactStore would free.
	Compact           bool   `json:"compact"`
	CompactSavesBytes uint64 `json:"compact_saves_bytes"`
}

// EnvironmentUsage is what one environment refers to, shared layers included.
type EnvironmentUsage struct {
	EnvID         EnvID  `json:"env_id"`
	Name          string `json:"name"`
	RefCount      uint32 `json:"ref_count"`
	LayerBytes    uint64 `json:"layer_bytes"`
	SnapshotBytes uint64 `json:"snapshot_bytes"`
	ChangeBytes   uint64 `json:"change_bytes"`
	// Packed is set for a packed version. LayerBytes is then the size that it would have unpacked.
	Packed bool `json:"packed,omitempty"`
}

// DaemonInfo is the answer of Hold.
type DaemonInfo struct {
	Version string `json:"version"`
	Store   string `json:"store"`
	PID     uint32 `json:"pid"`
	System  bool   `json:"system"`
	// OnDemand is true for a daemon that karapacectl started for its own store.
	OnDemand bool `json:"on_demand"`
	// UniqueName is the daemon's name on the caller's bus, or "" without a bus.
	UniqueName string `json:"unique_name"`
	// TakesShell is true if calls may have the option "shell". Release 0.1.0 refuses it.
	TakesShell bool `json:"takes_shell"`
	// ConfigDir is the folder of remotes.toml and the daemon's other settings. Release 0.1.0 leaves it empty.
	ConfigDir string `json:"config_dir"`
}
