package hub

import "net/http"

// packagesConfig holds the configuration sections of the package protocols.
type packagesConfig struct{}

// mountPackages adds the routes of the package protocols, and puts the headers
// that they announce on GET / into announce.
func (h *hub) mountPackages(announce http.Header) error {
	return nil
}
