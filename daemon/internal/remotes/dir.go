package remotes

// Dir returns the folder of the configuration, where the daemon's other settings lie too.
func (c *Config) Dir() string { return c.dir }
