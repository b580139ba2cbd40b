package bus

import (
	_ "embed"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/godbus/dbus/v5"

	"karapace.org/karapace/daemon/internal/jobs"
	"karapace.org/karapace/dbusapi"
	"karapace.org/karapace/internal/version"
)

// The standard interfaces.
const (
	peerInterface          = "org.freedesktop.DBus.Peer"
	introspectionInterface = "org.freedesktop.DBus.Introspectable"
	propertiesInterface    = "org.freedesktop.DBus.Properties"
	managerInterface       = "org.freedesktop.DBus.ObjectManager"
)

//go:embed standard.xml
var standardXML string

// interfacesAt returns what the object at path offers.
func (s *Server) interfacesAt(path dbus.ObjectPath) (map[string]methods, error) {
	interfaces := map[string]methods{
		peerInterface:          {"Ping": {Read, func() error { return nil }}, "GetMachineId": {Read, machineID}},
		introspectionInterface: {"Introspect": {Read, s.introspect}},
	}
	switch {
	case path == dbusapi.Path:
		maps.Copy(interfaces, s.interfaces)
		interfaces[managerInterface] = methods{"GetManagedObjects": {Read, s.managedObjects}}
	case strings.HasPrefix(string(path), dbusapi.JobPrefix):
		if _, err := s.daemon.Jobs.Job(dbusapi.JobIDOf(path)); err != nil {
			return nil, err
		}
		interfaces[dbusapi.JobInterface] = s.jobMethods
	default:
		return interfaces, nil
	}
	interfaces[propertiesInterface] = methods{
		"Get":    {Read, s.property},
		"GetAll": {Read, s.properties},
		"Set":    {Read, refuseSet},
	}
	return interfaces, nil
}

func machineID() (string, error) {
	id, err := os.ReadFile("/etc/machine-id")
	return strings.TrimSpace(string(id)), err
}

func (s *Server) introspect(c *call) (string, error) {
	interfaces, err := s.interfacesAt(c.path())
	var out strings.Builder
	out.WriteString("<node>\n")
	for _, name := range slices.Sorted(maps.Keys(interfaces)) {
		opening := `<interface name="` + name + `">`
		_, rest, _ := strings.Cut(dbusapi.IntrospectionXML(name)+standardXML, opening)
		members, _, _ := strings.Cut(rest, "</interface>")
		fmt.Fprintf(&out, "  %s%s</interface>\n", opening, members)
	}
	for _, child := range s.childrenOf(c.path()) {
		fmt.Fprintf(&out, "  <node name=%q/>\n", child)
	}
	return out.String() + "</node>\n", err
}

func (s *Server) childrenOf(path dbus.ObjectPath) (children []string) {
	below, leads := strings.CutPrefix(dbusapi.JobPrefix, strings.TrimSuffix(string(path), "/")+"/")
	if next, _, _ := strings.Cut(below, "/"); leads && next != "" {
		return []string{next}
	}
	for _, job := range s.daemon.Jobs.Jobs() {
		if leads {
			children = append(children, string(job.Status().ID))
		}
	}
	return children
}

func jobProperties(job *jobs.Job) dbusapi.Dict { return jobPropertiesWithin(job, maxResult) }

func jobPropertiesWithin(job *jobs.Job, resultRoom int) dbusapi.Dict {
	status := job.Status()
	status.Result = fitted(status.Result, resultRoom)
	return dbusapi.Marshal(status).(dbusapi.Dict)
}

func (s *Server) properties(c *call, iface string) (dbusapi.Dict, error) {
	switch {
	case c.path() == dbusapi.Path && (iface == dbusapi.Interface || iface == ""):
		return dbusapi.Dict{
			"Version": dbus.MakeVariant(version.String()),
			"Store":   dbus.MakeVariant(dbusapi.Marshal(s.daemon.Jobs.StoreRoot())),
		}, nil
	case c.path() != dbusapi.Path && (iface == dbusapi.JobInterface || iface == ""):
		job, err := s.daemon.Jobs.Job(dbusapi.JobIDOf(c.path()))
		if err != nil {
			return nil, err
		}
		return jobProperties(job), nil
	}
	return dbusapi.Dict{}, nil
}

func (s *Server) property(c *call, iface, name string) (dbus.Variant, error) {
	all, err := s.properties(c, iface)
	value, found := all[name]
	if err == nil && !found {
		err = dbusapi.ErrorName("org.freedesktop.DBus.Error.UnknownProperty").With("%s has no property %q", iface, name)
	}
	return value, err
}

func refuseSet(_, name string, _ dbus.Variant) error {
	return dbusapi.ErrorName("org.freedesktop.DBus.Error.PropertyReadOnly").With("the property %q is read-only", name)
}

func (s *Server) managedObjects() (map[dbus.ObjectPath]map[string]dbusapi.Dict, error) {
	objects := map[dbus.ObjectPath]map[string]dbusapi.Dict{}
	room := maxResult
	// The newest results are the last to lose their lists.
	for _, job := range slices.Backward(s.daemon.Jobs.Jobs()) {
		properties := jobPropertiesWithin(job, room)
		room -= wireSize(properties)
		objects[job.Status().ID.Path()] = map[string]dbusapi.Dict{dbusapi.JobInterface: properties}
	}
	return objects, nil
}
