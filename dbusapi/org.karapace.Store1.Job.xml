<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <interface name="org.karapace.Store1.Job">
    <method name="Cancel"/>
    <method name="ResultJSON">
      <arg name="result" type="h" direction="out"/>
    </method>
    <property name="Id" type="s" access="read"/>
    <property name="Kind" type="s" access="read"/>
    <property name="Subject" type="s" access="read"/>
    <property name="State" type="s" access="read"/>
    <property name="Owner" type="u" access="read"/>
    <property name="Started" type="t" access="read"/>
    <property name="Phase" type="s" access="read"/>
    <property name="Done" type="t" access="read"/>
    <property name="Total" type="t" access="read"/>
    <property name="Rate" type="t" access="read"/>
    <property name="Error" type="s" access="read"/>
    <property name="Message" type="s" access="read"/>
    <property name="Result" type="a{sv}" access="read"/>
  </interface>
</node>
