package dictjson

import (
	"encoding/json"
	"testing"

	"github.com/godbus/dbus/v5"
)

func TestNestedDictionariesLoseTheirVariants(t *testing.T) {
	inner := map[string]dbus.Variant{"n": dbus.MakeVariant(uint64(1))}
	text, err := json.Marshal(Dict{"one": dbus.MakeVariant(inner), "list": dbus.MakeVariant([]map[string]dbus.Variant{inner})})
	if want := `{"list":[{"n":1}],"one":{"n":1}}`; err != nil || string(text) != want {
		t.Errorf("got %s and %v", text, err)
	}
}
