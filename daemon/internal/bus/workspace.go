package bus

import "karapace.org/karapace/dbusapi"

// addWorkspace adds the interface for working inside environments to s.interfaces,
// and takes over the leases that an earlier daemon gave out through it.
func (s *Server) addWorkspace() {
	d := s.daemon
	d.WatchLeases()
	s.interfaces[dbusapi.WorkspaceInterface] = methods{
		"Lease":          {Read, d.Lease}, // The system daemon refuses it to everyone.
		"Settle":         {Read, d.Settle},
		"Unpack":         {Modify, d.Unpack},
		"Diff":           {Read, d.Diff},
		"Commit":         {Modify, d.Commit},
		"Snapshots":      {Read, d.Snapshots},
		"RemoveSnapshot": {Remove, d.RemoveSnapshot},
		"Restore":        {Modify, d.Restore},
		"Save":           {Read, d.Save},
		"Load":           {Import, d.Load},
		"ImportImage":    {Import, d.ImportImage},
		"FetchImage":     {Import, d.FetchImage},
	}
}
