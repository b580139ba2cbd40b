package wire

// Installed says that a hub lists the packages of a version at /installed/ENV_ID?name=NAME.
const Installed Extension = "installed"

// Package is one entry of that list. It has no version if the hub knows it only from the manifest.
type Package struct {
	Name    string `json:"name"`
	Version string `json:"version"`
}
