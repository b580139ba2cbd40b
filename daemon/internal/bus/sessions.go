package bus

// sessionMethods is org.karapace.Store1.Sessions.
func (s *Server) sessionMethods() methods {
	return methods{}
}
