<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <interface name="org.karapace.Store1.Workspace">
    <method name="Lease">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="lock" type="h" direction="out"/>
      <arg name="lease" type="a{sv}" direction="out"/>
    </method>
    <method name="Settle">
      <arg name="env_id" type="s" direction="in"/>
    </method>
    <method name="Unpack">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Diff">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Commit">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Snapshots">
      <arg name="env" type="s" direction="in"/>
      <arg name="snapshots" type="aa{sv}" direction="out"/>
    </method>
    <method name="RemoveSnapshot">
      <arg name="env" type="s" direction="in"/>
      <arg name="snapshot" type="s" direction="in"/>
      <arg name="removed" type="a{sv}" direction="out"/>
    </method>
    <method name="Restore">
      <arg name="env" type="s" direction="in"/>
      <arg name="snapshot" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Save">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Load">
      <arg name="source" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="ImportImage">
      <arg name="source" type="h" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="FetchImage">
      <arg name="reference" type="s" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
  </interface>
</node>
