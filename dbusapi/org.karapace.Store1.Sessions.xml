<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.karapace.Store1.Sessions:

    The session of a running environment is all the processes in it, whichever command started them.
    Inspect, on the main interface, lists them under the key "processes".
  -->
  <interface name="org.karapace.Store1.Sessions">
    <!--
      Stop:

      Ends all that runs in an environment: TERM, a wait, then KILL. It is no error if nothing runs.
      Option: timeout-ms (t), the wait, which is ten seconds by default and at most a day.
      The job's result has env_id, and the numbers of processes that were stopped and that had to be killed.
    -->
    <method name="Stop">
      <arg name="env" type="s" direction="in"/>
      <arg name="options" type="a{sv}" direction="in"/>
      <arg name="job" type="o" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.In1" value="QVariantMap"/>
    </method>
    <!--
      Provenance:

      Says, for people, where an environment came from, or the one that it was committed from.
      The answer is empty for one that was made on this machine.
    -->
    <method name="Provenance">
      <arg name="env" type="s" direction="in"/>
      <arg name="source" type="s" direction="out"/>
    </method>
  </interface>
</node>
