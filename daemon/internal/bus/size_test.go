package bus

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/internal/dictjson"
)

func encodedSize(t *testing.T, body ...any) int {
	message := (&call{message: &dbus.Message{}}).newReply(dbus.TypeMethodReply, body)
	var out bytes.Buffer
	rig.Check(t, message.EncodeTo(&out, binary.LittleEndian))
	return int(binary.LittleEndian.Uint32(out.Bytes()[4:]))
}

func randomResult(r *rand.Rand) dbusapi.VerifyResult {
	text := func() string { return strings.Repeat("x", r.IntN(20)) }
	result := dbusapi.VerifyResult{Outcome: dbusapi.Outcome{Summary: text(), Notes: []string{text()}}}
	for range 1 + r.IntN(50) {
		result.Problems = append(result.Problems, dbusapi.Problem{Path: text(), Message: text(), Envs: []dbusapi.EnvID{dbusapi.EnvID(text())}})
	}
	return result
}

func TestTheEstimateOfASizeIsNeverTooLow(t *testing.T) {
	for seed := range uint64(200) {
		result := dbusapi.Marshal(randomResult(rand.New(rand.NewPCG(seed, 0)))).(dbusapi.Dict)
		body := []any{true, dbusapi.Path, result, map[dbus.ObjectPath]map[string]dbusapi.Dict{dbusapi.Path: {"i": result}}}
		if estimate, size := wireSize(body), encodedSize(t, body...); estimate < size || estimate > 2*size {
			t.Fatalf("seed %d: estimated %d bytes for %d", seed, estimate, size)
		}
	}
}

func TestAResultThatIsTooLargeKeepsItsKeysAndIsWholeAsJSON(t *testing.T) {
	want := randomResult(rand.New(rand.NewPCG(1, 1)))
	result := dbusapi.Marshal(want).(dbusapi.Dict)

	var short dbusapi.VerifyResult
	signalled := fitted(result, 100)
	rig.Check(t, dbusapi.Unmarshal(signalled, &short, false))
	if len(signalled) != len(result)+1 || len(short.Problems) != 0 || short.Summary != want.Summary {
		t.Errorf("the signal has %v", signalled)
	}

	var whole dbusapi.VerifyResult
	text, err := json.Marshal(dictjson.Dict(result))
	rig.Check(t, err)
	rig.Check(t, json.Unmarshal(text, &whole))
	if !reflect.DeepEqual(whole, want) {
		t.Errorf("the file has %+v", whole)
	}
}
