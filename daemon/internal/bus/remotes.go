package bus

// remoteMethods is org.karapace.Store1.Remotes.
func (s *Server) remoteMethods() methods {
	d := s.daemon
	return methods{
		"Init":          {ManageRemotes, d.Remotes.InitRemote},
		"Prune":         {ManageRemotes, d.Remotes.PruneRemote},
		"Compact":       {ManageRemotes, d.Remotes.CompactRemote},
		"CountTags":     {Read, d.Remotes.CountTags},
		"TagHistory":    {Read, d.Remotes.TagHistory},
		"Signing":       {Read, d.Config.DescribeSigning},
		"Trust":         {ManageRemotes, d.Config.Trust},
		"Untrust":       {ManageRemotes, d.Remotes.Untrust},
		"SetSigningKey": {ManageRemotes, d.Config.SetSigningKey},
		"Statement":     {Read, d.Transfers.Statement},
	}
}
