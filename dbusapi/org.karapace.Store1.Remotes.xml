<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Remotes:

    The upkeep of remotes, and the keys that sign their tags.
  -->
  <interface name="org.karapace.Store1.Remotes">
    <!--
      Init:

      Starts a directory remote, also where one has been before and is gone.
    -->
    <method name="Init">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="result" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Prune:

      Deletes from a directory or a registry what no tag needs. Options: remote, keep, dry-run.
    -->
    <method name="Prune">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      Compact:

      Makes a directory keep only compressed objects and deltas. Options: remote.
    -->
    <method name="Compact">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      CountTags:

      How many tags a remote has. It shows that the remote answers, at less cost than Tags.
    -->
    <method name="CountTags">
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="count" type="t" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In0" value="QVariantMap"/>
    </method>
    <!--
      TagHistory:

      Lists the changes to one tag, or to all if it is empty, newest first. Options: remote.
    -->
    <method name="TagHistory">
      <arg name="tag" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="events" type="aa{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QList&lt;QVariantMap&gt;"/>
    </method>
    <!--
      Signing:

      Returns a remote's trusted keys, and the key that signs pushes to it.
    -->
    <method name="Signing">
      <arg name="remote" type="s" direction="in"/>
      <arg name="signing" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Trust:

      Makes a remote's tags need a signature, and adds public keys or allowed signers, one to a line.
    -->
    <method name="Trust">
      <arg name="remote" type="s" direction="in"/>
      <arg name="keys" type="s" direction="in"/>
      <arg name="signing" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Untrust:

      Withdraws keys. Options: keys (fingerprints or names), or all, which stops the checking.
    -->
    <method name="Untrust">
      <arg name="remote" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="signing" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      SetSigningKey:

      Has pushes to a remote signed with the key at an absolute path, or unsigned if it is empty.
    -->
    <method name="SetSigningKey">
      <arg name="remote" type="s" direction="in"/>
      <arg name="path" type="s" direction="in"/>
      <arg name="signing" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
    <!--
      Statement:

      Returns the text to sign for a push, whose options then take signature and signed-at.
    -->
    <method name="Statement">
      <arg name="env" type="s" direction="in"/>
      <arg name="tag" type="s" direction="in"/>
      <arg name="statement" type="a{sv}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0" value="QVariantMap"/>
    </method>
  </interface>
</node>
