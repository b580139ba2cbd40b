<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Desktop:

    Launchers: menu entries and commands that start something in an environment. And the updates that wait.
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
    <!--
      Updates:

      Lists the names that have an update waiting, or whose checks fail, as the latest Update jobs found.
      It asks no remote. An entry has name, env_id, remote_id and status, which is "available", "scheduled",
      "needs-consent" or empty. While the checks fail it also has failing_since and problem.
    -->
    <method name="Updates">
      <arg name="updates" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
  </interface>
</node>
