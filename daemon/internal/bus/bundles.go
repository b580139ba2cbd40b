package bus

// addBundles adds the interface for bundles and search to s.interfaces.
func (s *Server) addBundles() {}
