package bus

// remoteMethods is org.karapace.Store1.Remotes.
func (s *Server) remoteMethods() methods {
	d := s.daemon
	return methods{
		"Init":          {ManageRemotes, d.InitRemote},
		"Prune":         {ManageRemotes, d.PruneRemote},
		"Compact":       {ManageRemotes, d.CompactRemote},
		"CountTags":     {Read, d.CountTags},
		"TagHistory":    {Read, d.TagHistory},
		"Signing":       {Read, d.Signing},
		"Trust":         {ManageRemotes, d.Trust},
		"Untrust":       {ManageRemotes, d.Untrust},
		"SetSigningKey": {ManageRemotes, d.SetSigningKey},
		"Statement":     {Read, d.Statement},
	}
}
