package bus

import (
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
)

// versionMethods is org.karapace.Store1.Versions.
func (s *Server) versionMethods() methods {
	d := s.daemon
	return methods{
		"Log":      {Read, d.Names.Log},
		"Compare":  {Read, d.Names.Compare},
		"Rollback": {Modify, s.rollback},
		"Update":   {Pull, d.Updater.Update},
	}
}

// rollback may have to pull a version that GC has taken.
func (s *Server) rollback(c *call, env, version string, opts dbusapi.RollbackOptions) (*jobs.Job, error) {
	return s.daemon.Updater.Rollback(c.caller, env, version, opts, func() error { return c.authorize(Pull) })
}
