package bus

// buildMethods is org.karapace.Store1.Builds. The system daemon refuses the first two to everyone.
func (s *Server) buildMethods() methods {
	return methods{
		"Build":     {Read, s.daemon.Build},
		"BuiltFrom": {Read, s.daemon.BuiltFrom},
		"Packages":  {Read, s.daemon.Packages},
	}
}
