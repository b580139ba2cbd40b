package bus

import (
	"os"

	"karapace.org/karapace/daemon/internal/assembly"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/version"
	"karapace.org/karapace/store/panics"
)

// storeMethods is org.karapace.Store1.
func (s *Server) storeMethods() methods {
	d := s.daemon
	return methods{
		"Push":             {Push, d.Transfers.Push},
		"Pull":             {Pull, s.pull},
		"GC":               {Read, s.gc},
		"Resolve":          {Read, d.Remotes.Resolve},
		"Import":           {Import, d.Archiver.Import},
		"Export":           {Read, d.Archiver.Export},
		"Verify":           {Read, s.verify},
		"CompactStore":     {Collect, d.Collector.Compact},
		"List":             {Read, d.Names.List},
		"ListJSON":         {Read, s.listJSON},
		"Inspect":          {Read, d.Names.Inspect},
		"Rename":           {Modify, d.Names.Rename},
		"SetState":         {Modify, d.Names.SetState},
		"Remove":           {Remove, d.Names.Remove},
		"Usage":            {Read, d.Names.Usage},
		"Hold":             {Read, s.hold},
		"ListRemotes":      {Read, d.Config.List},
		"AddRemote":        {ManageRemotes, d.Remotes.AddRemote},
		"RemoveRemote":     {ManageRemotes, d.Config.Remove},
		"SetDefaultRemote": {ManageRemotes, d.Config.SetDefault},
		"Login":            {ManageRemotes, d.Remotes.Login},
		"Logout":           {ManageRemotes, d.Config.ForgetCredentials},
		"Tags":             {Read, d.Remotes.Tags},
		"TagsJSON":         {Read, s.tagsJSON},
		"RemoveTag":        {Push, d.Remotes.RemoveTag},
	}
}

// bundleMethods is org.karapace.Store1.Bundles.
func bundleMethods(d *assembly.Daemon) methods {
	return methods{
		"PushBundle": {Push, d.Bundles.PushBundle},
		"PullBundle": {Pull, d.Bundles.PullBundle},
		"Search":     {Read, d.Bundles.Search},
	}
}

// pull leaves the shared store packed, since nothing runs from it.
func (s *Server) pull(caller jobs.Caller, ref string, opts dbusapi.PullOptions) (*jobs.Job, error) {
	opts.NoUnpack = opts.NoUnpack || s.shared
	return s.daemon.Transfers.Pull(caller, ref, opts)
}

// gc is only reading when it is a dry run.
func (s *Server) gc(c *call, opts dbusapi.GCOptions) (*jobs.Job, error) {
	if !opts.DryRun {
		if err := c.authorize(Collect); err != nil {
			return nil, err
		}
	}
	return s.daemon.Collector.GC(c.caller, opts)
}

// verify pulls when it repairs.
func (s *Server) verify(c *call, opts dbusapi.VerifyOptions) (*jobs.Job, error) {
	if opts.Repair {
		if err := c.authorize(Pull); err != nil {
			return nil, err
		}
	}
	return s.daemon.Verifier.Verify(c.caller, opts)
}

// hold keeps the daemon up until the caller disconnects.
func (s *Server) hold(c *call) (dbusapi.DaemonInfo, error) {
	if s.leaving.Load() {
		return dbusapi.DaemonInfo{}, dbusapi.Busy.With("karapaced is exiting; call again, and the next one answers")
	}
	release, gone := s.daemon.Jobs.Hold(), c.caller.Gone()
	panics.Go(func() {
		<-gone
		release()
	})

	info := dbusapi.DaemonInfo{
		Version:    version.String(),
		Store:      s.daemon.Jobs.StoreRoot(),
		ConfigDir:  s.daemon.Config.Dir(),
		PID:        uint32(os.Getpid()),
		System:     s.daemon.System,
		OnDemand:   s.onDemand,
		TakesShell: !s.daemon.System,
	}
	if c.link.isBus() {
		info.UniqueName = c.link.conn.Names()[0]
	}
	return info, nil
}

// cancel is org.karapace.Store1.Job.Cancel.
func (s *Server) cancel(c *call) error {
	job, err := s.daemon.Jobs.Job(dbusapi.JobIDOf(c.path()))
	if err == nil && job.Caller.UID != c.caller.UID {
		err = c.authorize(CancelAny)
	}
	if err == nil {
		job.Cancel()
	}
	return err
}
