package bus

import (
	"karapace.org/karapace/daemon/internal/ops"
)

// workspaceMethods is org.karapace.Store1.Workspace.
func workspaceMethods(d *ops.Daemon) methods {
	return methods{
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
