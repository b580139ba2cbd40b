package bus

import (
	"os"

	"karapace.org/karapace/daemon/internal/ops"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/version"
	"karapace.org/karapace/store/panics"
)

// storeMethods is org.karapace.Store1.
func (s *Server) storeMethods() methods {
	d := s.daemon
	return methods{
		"Push":             {Push, d.Push},
		"Pull":             {Pull, s.pull},
		"GC":               {Read, s.gc},
		"Resolve":          {Read, d.Resolve},
		"Import":           {Import, d.Import},
		"Export":           {Read, d.Export},
		"Verify":           {Read, s.verify},
		"List":             {Read, d.List},
		"ListJSON":         {Read, s.listJSON},
		"Inspect":          {Read, d.Inspect},
		"Rename":           {Modify, s.rename},
		"SetState":         {Modify, d.SetState},
		"Remove":           {Remove, s.remove},
		"Usage":            {Read, d.Usage},
		"Hold":             {Read, s.hold},
		"ListRemotes":      {Read, d.ListRemotes},
		"AddRemote":        {ManageRemotes, d.AddRemote},
		"RemoveRemote":     {ManageRemotes, d.RemoveRemote},
		"SetDefaultRemote": {ManageRemotes, d.SetDefaultRemote},
		"Login":            {ManageRemotes, d.Login},
		"Logout":           {ManageRemotes, d.Logout},
		"Tags":             {Read, d.Tags},
		"TagsJSON":         {Read, s.tagsJSON},
		"RemoveTag":        {Push, d.RemoveTag},
	}
}

// bundleMethods is org.karapace.Store1.Bundles.
func bundleMethods(d *ops.Daemon) methods {
	return methods{
		"PushBundle": {Push, d.PushBundle},
		"PullBundle": {Pull, d.PullBundle},
		"Search":     {Read, d.Search},
	}
}

// pull leaves the shared store packed, since nothing runs from it.
func (s *Server) pull(caller ops.Caller, ref string, opts dbusapi.PullOptions) (*ops.Job, error) {
	opts.NoUnpack = opts.NoUnpack || s.shared
	return s.daemon.Pull(caller, ref, opts)
}

// gc is only reading when it is a dry run.
func (s *Server) gc(c *call, opts dbusapi.GCOptions) (*ops.Job, error) {
	if !opts.DryRun {
		if err := c.authorize(Collect); err != nil {
			return nil, err
		}
	}
	return s.daemon.GC(c.caller, opts)
}

// verify pulls when it repairs.
func (s *Server) verify(c *call, opts dbusapi.VerifyOptions) (*ops.Job, error) {
	if opts.Repair {
		if err := c.authorize(Pull); err != nil {
			return nil, err
		}
	}
	return s.daemon.Verify(c.caller, opts)
}

// hold keeps the daemon up until the caller disconnects.
func (s *Server) hold(c *call) (dbusapi.DaemonInfo, error) {
	if s.leaving.Load() {
		return dbusapi.DaemonInfo{}, dbusapi.Busy.With("karapaced is exiting; call again, and the next one answers")
	}
	release, gone := s.daemon.Hold(), c.caller.Gone()
	panics.Go(func() {
		<-gone
		release()
	})

	info := dbusapi.DaemonInfo{
		Version:    version.String(),
		Store:      s.daemon.StoreRoot(),
		ConfigDir:  s.daemon.ConfigDir(),
		PID:        uint32(os.Getpid()),
		System:     s.daemon.System(),
		OnDemand:   s.onDemand,
		TakesShell: !s.daemon.System(),
	}
	if c.link.isBus() {
		info.UniqueName = c.link.conn.Names()[0]
	}
	return info, nil
}

// cancel is org.karapace.Store1.Job.Cancel.
func (s *Server) cancel(c *call) error {
	job, err := s.daemon.Job(dbusapi.JobIDOf(c.path()))
	if err == nil && job.Caller.UID != c.caller.UID {
		err = c.authorize(CancelAny)
	}
	if err == nil {
		job.Cancel()
	}
	return err
}
