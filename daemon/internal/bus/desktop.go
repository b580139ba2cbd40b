package bus

// desktopMethods is org.karapace.Store1.Desktop. The system daemon has no launchers, and makes none.
func (s *Server) desktopMethods() methods {
	return methods{
		"AddLauncher":    {Read, s.daemon.Names.AddLauncher},
		"Launchers":      {Read, s.daemon.Names.Launchers},
		"RemoveLauncher": {Read, s.daemon.Names.RemoveLauncher},
		"Updates":        {Read, s.daemon.Names.Updates},
	}
}
