<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <interface name="org.karapace.Store1.Versions">
    <!-- Lists the versions that a name has had. The job's result has them as "versions", newest first. -->
    <method name="Log">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <!-- Moves a name to a version in its history: a number, a prefix of an id, or "" for the one before. -->
    <method name="Rollback">
      <arg name="env" type="s" direction="in"/>
      <arg name="version" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <!-- Compares two versions. Paths go to dest as lines of JSON, and packages into the job's result. -->
    <method name="Compare">
      <arg name="env" type="s" direction="in"/>
      <arg name="other" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <!-- Pulls environments from where they came and carries the user's work over; an empty list means all.
         With the option "check", it only reports what is available. -->
    <method name="Update">
      <arg name="envs" type="as" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
  </interface>
</node>
