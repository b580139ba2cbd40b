package bus

import (
	"encoding/xml"
	"fmt"
	"maps"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/godbus/dbus/v5"
	"github.com/godbus/dbus/v5/introspect"

	"karapace.org/karapace/daemon/internal/assembly"
	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/dev/rig"
	"karapace.org/karapace/store"
)

func signatureOf(t reflect.Type) string {
	switch t {
	case reflect.TypeFor[*call](), reflect.TypeFor[jobs.Caller](), reflect.TypeFor[error]():
		return ""
	case reflect.TypeFor[*os.File]():
		return "h"
	case reflect.TypeFor[*jobs.Job]():
		return "o"
	}
	return dbus.SignatureOf(dbusapi.Marshal(reflect.Zero(t).Interface())).String()
}

func TestTheXMLDescribesWhatIsServed(t *testing.T) {
	st, err := store.Open(t.Context(), t.TempDir())
	rig.Check(t, err)
	defer st.Close()
	s := NewServer(assembly.New(st, t.TempDir(), false), false)
	served := maps.Clone(s.interfaces)
	served[dbusapi.JobInterface] = s.jobMethods
	for name, members := range served {
		var node introspect.Node
		rig.Check(t, xml.Unmarshal([]byte(dbusapi.IntrospectionXML(name)), &node))
		var described, actual []string
		for _, m := range node.Interfaces[0].Methods {
			signatures := map[string]string{}
			for _, arg := range m.Args {
				signatures[arg.Direction] += arg.Type
			}
			described = append(described, fmt.Sprintf("%s(%s) %s", m.Name, signatures["in"], signatures["out"]))
		}
		for member, m := range members {
			var in, out string
			for parameter := range reflect.TypeOf(m.run).Ins() {
				in += signatureOf(parameter)
			}
			for result := range reflect.TypeOf(m.run).Outs() {
				out += signatureOf(result)
			}
			actual = append(actual, fmt.Sprintf("%s(%s) %s", member, in, out))
		}
		slices.Sort(described)
		slices.Sort(actual)
		rig.SameLines(t, described, actual)
	}
}
