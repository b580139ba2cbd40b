<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Desktop:

    Launchers: menu entries and commands that start something in an environment.
  -->
  <interface name="org.karapace.Store1.Desktop">
    <!--
      AddLauncher:

      Makes a menu entry or a command that follows an environment's name. The system daemon refuses.
    -->
    <method name="AddLauncher">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="launcher" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Launchers:

      Lists the store's launchers.
    -->
    <method name="Launchers">
      <arg name="launchers" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
      RemoveLauncher:

      Removes a name's launcher for an application or a command, or its terminal if app is empty.
    -->
    <method name="RemoveLauncher">
      <arg name="name" type="s" direction="in"/>
      <arg name="app" type="s" direction="in"/>
      <arg name="launcher" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
  </interface>
</node>
