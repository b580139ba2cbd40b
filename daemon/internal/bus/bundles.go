package bus

import "karapace.org/karapace/dbusapi"

// addBundles adds the interface for bundles and search to s.interfaces.
func (s *Server) addBundles() {
	s.interfaces[dbusapi.BundlesInterface] = methods{
		"PushBundle": {Push, s.daemon.PushBundle},
		"PullBundle": {Pull, s.daemon.PullBundle},
		"Search":     {Read, s.daemon.Search},
	}
}
