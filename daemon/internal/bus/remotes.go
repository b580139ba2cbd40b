package bus

// remoteMethods is org.karapace.Store1.Remotes.
func (s *Server) remoteMethods() methods {
	return methods{}
}
