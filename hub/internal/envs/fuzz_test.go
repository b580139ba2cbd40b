package envs

import (
	"testing"

	"karapace.org/karapace/store"
)

func FuzzParsePushPlan(f *testing.F) {
	key := store.Sum(nil).String()
	f.Add([]byte(`{"tag":"dev","env_id":"` + key + `","objects":[{"key":"` + key + `","size":9223372036854775807}]}`))
	f.Add([]byte(`{"env_id":"` + key + `","objects":[{"key":"` + key + `","size":1}]}`))

	f.Fuzz(func(t *testing.T, data []byte) {
		plan, err := parsePushPlan(data)
		if err != nil {
			return
		}

		var total int64
		for _, planned := range plan.Objects {
			total += planned.Size
			if total < 0 || planned.Size < 0 {
				t.Fatalf("the sizes add up to %d", total)
			}
		}
	})
}
