package dbusapi

import "context"

// SessionsInterface is for the sessions of running environments.
const SessionsInterface = "org.karapace.Store1.Sessions"

// Process is one that runs in an environment.
type Process struct {
	// PID and User are as they are inside.
	PID  uint32 `json:"pid"`
	User string `json:"user"`
	// Command is cut after 1,024 bytes, and has control characters and bytes that are not UTF-8 escaped.
	Command []string `json:"command"`
	// StartedBy is "enter" for a process that stays until Stop, and "run" for one that ends with its command.
	StartedBy string `json:"started_by"`
}

// StopOptions are the options of Stop.
type StopOptions struct {
	JobOptions
	// TimeoutMS is the time between TERM and KILL. The default is ten seconds.
	TimeoutMS *uint64 `json:"timeout-ms,omitempty"`
}

// StopResult is the result of Stop.
type StopResult struct {
	EnvID EnvID `json:"env_id"`
	// Stopped counts the processes that ran, and Killed those that did not end in time.
	Stopped uint64 `json:"stopped"`
	Killed  uint64 `json:"killed"`
	Outcome
}

// Stop ends all that runs in an environment. It is no error if nothing does.
func (c *Client) Stop(ctx context.Context, env string, opts StopOptions) (*Job[StopResult], error) {
	return start[StopResult](ctx, c, SessionsInterface+".Stop", env, opts)
}

// Provenance says, for people, where an environment came from. It is "" for one that was made here.
func (c *Client) Provenance(ctx context.Context, env string) (source string, err error) {
	err = c.reply(c.invoke(ctx, Path, SessionsInterface+".Provenance", []any{env}), &source)
	return source, err
}
