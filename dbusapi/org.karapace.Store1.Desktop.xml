<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <interface name="org.karapace.Store1.Desktop">
    <!-- Makes a menu entry or a command that follows an environment's name. The system daemon refuses. -->
    <method name="AddLauncher">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="launcher" type="a{sv}" direction="out"/>
    </method>
    <!-- Lists the store's launchers. -->
    <method name="Launchers">
      <arg name="launchers" type="aa{sv}" direction="out"/>
    </method>
    <!-- Removes a name's launcher for an application or a command, or its terminal if app is empty. -->
    <method name="RemoveLauncher">
      <arg name="name" type="s" direction="in"/>
      <arg name="app" type="s" direction="in"/>
      <arg name="launcher" type="a{sv}" direction="out"/>
    </method>
  </interface>
</node>
