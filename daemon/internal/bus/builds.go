package bus

// buildMethods is org.karapace.Store1.Builds. The system daemon refuses all but Packages to everyone.
func (s *Server) buildMethods() methods {
	return methods{
		"Build":        {Read, s.daemon.Builder.Build},
		"BuildOnImage": {Read, s.daemon.Builder.BuildOnImage},
		"BuiltFrom":    {Read, s.daemon.Builder.BuiltFrom},
		"Outdated":     {Read, s.daemon.Builder.Outdated},
		"Packages":     {Read, s.daemon.Contents.Packages},
	}
}
