package bus

// versionMethods is org.karapace.Store1.Versions.
func (s *Server) versionMethods() methods {
	return methods{}
}
