<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <interface name="org.karapace.Store1.Sessions">
    <!-- Ends all that runs in an environment: TERM, a wait, then KILL.
         Option: timeout-ms (t). Result: env_id, stopped, killed. -->
    <method name="Stop">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <!-- Says, for people, where an environment came from, or "" if it was made here. -->
    <method name="Provenance">
      <arg name="env" type="s" direction="in"/>
      <arg name="source" type="s" direction="out"/>
    </method>
  </interface>
</node>
