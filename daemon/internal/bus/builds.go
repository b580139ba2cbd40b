package bus

// buildMethods is org.karapace.Store1.Builds.
func (s *Server) buildMethods() methods {
	return methods{}
}
