package bus

// addWorkspace adds the interface for working inside environments to s.interfaces.
func (s *Server) addWorkspace() {}
