package savefile_test

import (
	"bytes"
	"testing"

	"karapace.org/karapace/daemon/internal/savefile"
	"karapace.org/karapace/internal/testkit"
	"karapace.org/karapace/store"
	"karapace.org/karapace/transfer/wire"
)

func newSession(t testing.TB) *store.Session {
	st, err := store.Open(t.Context(), testkit.TempDir(t))
	testkit.Check(t, err)
	t.Cleanup(func() { _ = st.Close() })
	session, err := st.Begin()
	testkit.Check(t, err)
	return session
}

// FuzzLoad holds that whatever loads without an error is a whole environment.
func FuzzLoad(f *testing.F) {
	session := newSession(f)
	tar, err := session.PutObject(testkit.Noise(1, 2000))
	testkit.Check(f, err)
	base, err := session.PutLayer(store.NewLayer(store.BaseLayer, store.LayerKey{}, tar))
	testkit.Check(f, err)
	env, err := session.NewEnvironment(store.NewManifest(), base, nil, store.LayerKey{})
	testkit.Check(f, err)
	env.State = store.Built
	contents, err := savefile.Gather(session, wire.Environment{Metadata: env})
	testkit.Check(f, err)
	var whole bytes.Buffer
	testkit.Check(f, contents.Write(&whole))
	f.Add(whole.Bytes())
	for at := 0; at < whole.Len(); at += 512 {
		flipped := bytes.Clone(whole.Bytes())
		flipped[at+20] ^= 1
		f.Add(flipped)
		f.Add(whole.Bytes()[:at])
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var target *store.Session
		file, err := savefile.NewReader(bytes.NewReader(data))
		if err == nil {
			target = newSession(t)
			err = file.Store(t.Context(), target)
		}
		if err != nil && !bytes.Equal(data, whole.Bytes()) {
			return
		}
		testkit.Check(t, err)
		_, err = target.Adopt(file.Environment.Metadata, store.Claim{})
		testkit.Check(t, err)
		testkit.Check(t, target.VerifyObject(t.Context(), tar))
	})
}
