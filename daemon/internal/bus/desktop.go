package bus

import (
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/store"
)

// desktopMethods is org.karapace.Store1.Desktop. The system daemon has no launchers, and makes none.
func (s *Server) desktopMethods() methods {
	return methods{
		"AddLauncher":    {Read, s.daemon.AddLauncher},
		"Launchers":      {Read, s.daemon.Launchers},
		"RemoveLauncher": {Read, s.daemon.RemoveLauncher},
	}
}

// rename takes the old name's launchers along.
func (s *Server) rename(query, name string) (dbusapi.Environment, error) {
	s.daemon.TidyLaunchers("") // So that the old name is the only one that is gone afterwards.
	env, err := s.daemon.Rename(query, name)
	if err == nil {
		s.daemon.TidyLaunchers(store.Name(name))
	}
	return env, err
}

// remove takes the name's launchers too.
func (s *Server) remove(query string, opts dbusapi.RemoveOptions) (dbusapi.RemoveResult, error) {
	defer s.daemon.TidyLaunchers("")
	return s.daemon.Remove(query, opts)
}
