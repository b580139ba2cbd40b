<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Bundles:

    CNAB bundles, and search on a hub.
  -->
  <interface name="org.karapace.Store1.Bundles">
    <!--
      PushBundle:

      Sends a bundle from an open file to a remote.
    -->
    <method name="PushBundle">
      <arg name="source" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      PullBundle:

      Writes a bundle from a remote to an open file.
    -->
    <method name="PullBundle">
      <arg name="ref" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Search:

      Finds environments, images, packages and bundles on a hub.
    -->
    <method name="Search">
      <arg name="query" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="result" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
  </interface>
</node>
