<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1:

    The user's store on the session bus, and the shared one on the system bus.
    An "env" is a name, an id or a unique id prefix. A "ref" is NAME, NAME@TAG or an id.
    Address calls and match rules to the well-known name: the daemon exits when idle, so its unique name changes.
  -->
  <interface name="org.karapace.Store1">
    <!--
      Push:

      Sends an environment to a remote. Options: remote, tag, replace, force, snapshots, allow-uncommitted.
    -->
    <method name="Push">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      Pull:

      Fetches an environment from a remote. Options: remote, name, no-unpack, snapshots, allow-unsigned.
    -->
    <method name="Pull">
      <arg name="ref" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      GC:

      Frees what nothing needs. Options: dry-run, older-than (seconds), keep-history.
    -->
    <method name="GC">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      Resolve:

      Returns the id that a reference has on a remote, or fails, within 20 seconds. Options: remote.
    -->
    <method name="Resolve">
      <arg name="ref" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="env_id" type="s" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      Import:

      Makes an environment from an open directory or a tar stream. Options: keep-times, keep-owners.
    -->
    <method name="Import">
      <arg name="source" type="h" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Export:

      Fills an empty directory with an environment, or writes it as a tar. Options: compression.
    -->
    <method name="Export">
      <arg name="env" type="s" direction="in"/>
      <arg name="dest" type="h" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
    </method>
    <!--
      Verify:

      Checks every file of the store. Options: repair, remote.
    -->
    <method name="Verify">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      CompactStore:

      Turns the store into one that keeps each file once. Options: undo.
    -->
    <method name="CompactStore">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      List:

      Lists the environments.
    -->
    <method name="List">
      <arg name="environments" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
      ListJSON:

      Returns the answer of List as a file of JSON, which has no size limit.
    -->
    <method name="ListJSON">
      <arg name="environments" type="h" direction="out"/>
    </method>
    <!--
      Inspect:

      Describes one environment.
    -->
    <method name="Inspect">
      <arg name="env" type="s" direction="in"/>
      <arg name="details" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Rename:

      Gives an environment another name.
    -->
    <method name="Rename">
      <arg name="env" type="s" direction="in"/>
      <arg name="name" type="s" direction="in"/>
      <arg name="environment" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      SetState:

      Makes an environment Frozen, Archived or Built.
    -->
    <method name="SetState">
      <arg name="env" type="s" direction="in"/>
      <arg name="state" type="s" direction="in"/>
      <arg name="environment" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Remove:

      Drops an environment, or one of its names, for GC to free. Options: force.
    -->
    <method name="Remove">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="result" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Usage:

      Says what uses the space.
    -->
    <method name="Usage">
      <arg name="usage" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Hold:

      Describes the daemon, and keeps it up until the caller disconnects. An applet should not call this.
    -->
    <method name="Hold">
      <arg name="daemon" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      ListRemotes:

      Lists the configured remotes.
    -->
    <method name="ListRemotes">
      <arg name="remotes" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
      AddRemote:

      Gives a URL or a directory a name. Options: token, username, password, ca, proxy, default.
    -->
    <method name="AddRemote">
      <arg name="name" type="s" direction="in"/>
      <arg name="url" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="remote" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In2" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      RemoveRemote:

      Forgets a remote.
    -->
    <method name="RemoveRemote">
      <arg name="name" type="s" direction="in"/>
    </method>
    <!--
      SetDefaultRemote:

      Chooses the remote that is used when a call names none.
    -->
    <method name="SetDefaultRemote">
      <arg name="name" type="s" direction="in"/>
    </method>
    <!--
      Login:

      Keeps credentials for a remote, once it has accepted them. Options: remote, token, username, password.
    -->
    <method name="Login">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="remote" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Logout:

      Forgets a remote's credentials.
    -->
    <method name="Logout">
      <arg name="name" type="s" direction="in"/>
      <arg name="remote" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Tags:

      Lists a remote's tags. Options: remote.
    -->
    <method name="Tags">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="tags" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
      TagsJSON:

      Returns the answer of Tags as a file of JSON, which has no size limit.
    -->
    <method name="TagsJSON">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="tags" type="h" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      RemoveTag:

      Deletes a tag on a remote. Options: remote.
    -->
    <method name="RemoveTag">
      <arg name="tag" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      JobNew:

      A job has started. Its kind is a word such as "pull", and its subject is text for people.
    -->
    <signal name="JobNew">
      <arg name="job" type="o"/>
      <arg name="kind" type="s"/>
      <arg name="subject" type="s"/>
    </signal>
    <!--
      Progress:

      How far a job is, in bytes, at most ten times a second. A total of 0 is unknown.
    -->
    <signal name="Progress">
      <arg name="job" type="o"/>
      <arg name="phase" type="s"/>
      <arg name="done" type="t"/>
      <arg name="total" type="t"/>
    </signal>
    <!--
      JobFinished:

      A job has ended. It comes last and once. The error is a D-Bus error name, or empty on success.
    -->
    <signal name="JobFinished">
      <arg name="job" type="o"/>
      <arg name="error" type="s"/>
      <arg name="message" type="s"/>
      <arg name="result" type="a{sv}"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out3" value="QVariantMap"/>
    </signal>
    <!--
      EnvironmentsChanged:

      The answer of List has changed.
    -->
    <signal name="EnvironmentsChanged"/>
    <!--
      RemotesChanged:

      A call has changed a remote, its login, its trusted keys or the default.
    -->
    <signal name="RemotesChanged"/>
    <!--
      Version:

      The daemon's version.
    -->
    <property name="Version" type="s" access="read"/>
    <!--
      Store:

      The store's path, for people to read.
    -->
    <property name="Store" type="s" access="read"/>
  </interface>
</node>
