// Package dictjson writes a D-Bus dictionary as JSON, whatever its keys, so that
// it also serves for a result that is newer than the program.
package dictjson

import (
	"encoding/json"

	"github.com/godbus/dbus/v5"
)

// Dict is an a{sv} that encoding/json can write.
type Dict map[string]dbus.Variant

// MarshalJSON writes the values without their variants.
func (d Dict) MarshalJSON() ([]byte, error) {
	plain := make(map[string]any, len(d))
	for key, variant := range d {
		switch value := variant.Value().(type) {
		case map[string]dbus.Variant:
			plain[key] = Dict(value)
		case []map[string]dbus.Variant:
			dicts := make([]Dict, len(value))
			for i := range value {
				dicts[i] = value[i]
			}
			plain[key] = dicts
		default:
			plain[key] = value
		}
	}
	return json.Marshal(plain)
}
