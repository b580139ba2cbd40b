package wire

import "karapace.org/karapace/store"

// PushCheckPath is the hub's route that takes a PushPlan by POST.
const PushCheckPath = "push-check"

// PushPlan describes a push before it begins, so that a remote can refuse it while that is cheap.
type PushPlan struct {
	// Tag is NAME@TAG, or empty if the push sets none.
	Tag   string      `json:"tag"`
	EnvID store.EnvID `json:"env_id"`
	// Objects are all of the environment's, whether or not the remote has them.
	Objects []PlannedObject `json:"objects"`
}

// PlannedObject is one object of a PushPlan.
type PlannedObject struct {
	Key store.Digest `json:"key"`
	// Size is that of the plain object.
	Size int64 `json:"size"`
}
