package bus

// sessionMethods is org.karapace.Store1.Sessions.
func (s *Server) sessionMethods() methods {
	return methods{
		"Stop":       {Modify, s.daemon.Sessions.StopSession},
		"Provenance": {Read, s.daemon.Sessions.Provenance},
	}
}
