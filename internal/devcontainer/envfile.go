package devcontainer

import "strings"

// ParseEnvFile returns the NAME=VALUE of a file such as Compose's .env. It fills in no variables.
func ParseEnvFile(text string) (settings []string) {
	for line := range strings.Lines(text) {
		name, value, isSetting := strings.Cut(strings.TrimPrefix(strings.TrimSpace(line), "export "), "=")
		if !isSetting || strings.HasPrefix(name, "#") {
			continue
		}

		value = strings.TrimSpace(value)
		if strings.IndexAny(value, `"'`) == 0 {
			value, _, _ = strings.Cut(value[1:], value[:1])
		} else {
			value, _, _ = strings.Cut(value, " #")
		}
		settings = append(settings, strings.TrimSpace(name)+"="+value)
	}
	return settings
}
