package bus

import (
	"karapace.org/karapace/daemon/internal/assembly"
)

// workspaceMethods is org.karapace.Store1.Workspace.
func workspaceMethods(d *assembly.Daemon) methods {
	return methods{
		"Lease":          {Read, d.Sessions.Lease}, // The system daemon refuses it to everyone.
		"Settle":         {Read, d.Sessions.Settle},
		"Unpack":         {Modify, d.Workspace.Unpack},
		"Diff":           {Read, d.Workspace.Diff},
		"Commit":         {Modify, d.Workspace.Commit},
		"Snapshots":      {Read, d.Workspace.Snapshots},
		"RemoveSnapshot": {Remove, d.Workspace.RemoveSnapshot},
		"Restore":        {Modify, d.Workspace.Restore},
		"AddVolume":      {Modify, d.Volumes.Add},
		"Volumes":        {Read, d.Volumes.List},
		"RemoveVolume":   {Remove, d.Volumes.Remove},
		"Save":           {Read, d.Archiver.Save},
		"Load":           {Import, d.Archiver.Load},
		"ImportImage":    {Import, d.Archiver.ImportImage},
		"ExportImage":    {Read, d.Archiver.ExportImage},
		"PushImage":      {Push, d.Archiver.PushImage},
		"FetchImage":     {Import, d.Archiver.FetchImage},
	}
}
