package builder

import (
	"strings"
	"testing"

	"karapace.org/karapace/internal/dev/rig"
)

func TestSecretsAreHiddenHoweverTheOutputIsCut(t *testing.T) {
	secrets := Secrets{"short": []byte("token\n"), "long": []byte("token-and-more")}
	const text = "a token, a token-and-more, a tok"

	for size := 1; size <= len(text); size++ {
		var shown strings.Builder
		output := secrets.redact(&shown)
		for rest := text; rest != ""; rest = rest[min(size, len(rest)):] {
			_, _ = output.Write([]byte(rest[:min(size, len(rest))]))
		}
		output.flush()
		rig.Equal(t, shown.String(), "a ***, a ***, a tok")
	}
}

func TestASecretIsFoundAcrossTheBuffersEdge(t *testing.T) {
	secrets, buffer := Secrets{"key": []byte("0123456789")}, make([]byte, 4*maxSecretSize)

	for before := len(buffer) - 12; before <= len(buffer); before++ {
		name, err := secrets.search(strings.NewReader(strings.Repeat("x", before)+"0123456789x"), buffer)
		rig.Check(t, err)
		rig.Equal(t, name, "key")
	}

	name, err := secrets.search(strings.NewReader(strings.Repeat("012345678", len(buffer))), buffer)
	rig.Check(t, err)
	rig.Equal(t, name, "")
}
