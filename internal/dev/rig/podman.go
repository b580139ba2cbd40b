package rig

// PodmanSettings is a containers.conf with which rootless podman works in the tests' namespaces.
const PodmanSettings = `[containers]
default_ulimits = []
netns = "host"
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
lock_type = "file"
`
