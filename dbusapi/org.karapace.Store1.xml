<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <interface name="org.karapace.Store1">
    <method name="Push">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Pull">
      <arg name="ref" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="GC">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Resolve">
      <arg name="ref" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="env_id" type="s" direction="out"/>
    </method>
    <method name="Import">
      <arg name="source" type="h" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Export">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="Verify">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
    </method>
    <method name="List">
      <arg name="environments" type="aa{sv}" direction="out"/>
    </method>
    <method name="ListJSON">
      <arg name="environments" type="h" direction="out"/>
    </method>
    <method name="Inspect">
      <arg name="env" type="s" direction="in"/>
      <arg name="details" type="a{sv}" direction="out"/>
    </method>
    <method name="Rename">
      <arg name="env" type="s" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="environment" type="a{sv}" direction="out"/>
    </method>
    <method name="SetState">
      <arg name="env" type="s" direction="in"/>
      <arg name="state" type="s" direction="in"/>
      <arg name="environment" type="a{sv}" direction="out"/>
    </method>
    <method name="Remove">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="result" type="a{sv}" direction="out"/>
    </method>
    <method name="Usage">
      <arg name="usage" type="a{sv}" direction="out"/>
    </method>
    <method name="Hold">
      <arg name="daemon" type="a{sv}" direction="out"/>
    </method>
    <method name="ListRemotes">
      <arg name="remotes" type="aa{sv}" direction="out"/>
    </method>
    <method name="AddRemote">
      <arg name="name" type="s" direction="in"/>
      <arg name="url" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="remote" type="a{sv}" direction="out"/>
    </method>
    <method name="RemoveRemote">
      <arg name="name" type="s" direction="in"/>
    </method>
    <method name="SetDefaultRemote">
      <arg name="name" type="s" direction="in"/>
    </method>
    <method name="Login">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="remote" type="a{sv}" direction="out"/>
    </method>
    <method name="Logout">
      <arg name="remote" type="s" direction="in"/>
      <arg name="remote" type="a{sv}" direction="out"/>
    </method>
    <method name="Tags">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="tags" type="aa{sv}" direction="out"/>
    </method>
    <method name="TagsJSON">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="tags" type="h" direction="out"/>
    </method>
    <method name="RemoveTag">
      <arg name="tag" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
    </method>
    <signal name="JobNew">
      <arg name="job" type="o"/>
      <arg name="kind" type="s"/>
      <arg name="subject" type="s"/>
    </signal>
    <signal name="Progress">
      <arg name="job" type="o"/>
      <arg name="phase" type="s"/>
      <arg name="done" type="t"/>
      <arg name="total" type="t"/>
    </signal>
    <signal name="JobFinished">
      <arg name="job" type="o"/>
      <arg name="error" type="s"/>
      <arg name="message" type="s"/>
      <arg name="result" type="a{sv}"/>
    </signal>
    <signal name="EnvironmentsChanged"/>
    <signal name="RemotesChanged"/>
    <property name="Version" type="s" access="read"/>
    <property name="Store" type="s" access="read"/>
  </interface>
</node>
