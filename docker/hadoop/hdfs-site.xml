<configuration>
  <property><name>dfs.namenode.name.dir</name><value>/data/name</value></property>
  <property><name>dfs.datanode.data.dir</name><value>/data/blocks</value></property>
  <property><name>dfs.namenode.datanode.registration.ip-hostname-check</name><value>false</value></property>
  <!-- An agent is enrolled under this name. -->
  <property><name>dfs.datanode.hostname</name><value>${env.HOSTNAME}</value></property>
</configuration>
