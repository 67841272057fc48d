<configuration>
  <property><name>later</name><value>hdfs</value></property>
  <property><name>locked</name><value>hdfs</value></property>
  <property><name>loosely.locked</name><value>hdfs</value></property>
  <property><name>emptied</name><value></value></property>
  <property><name>attribute</name><value>hdfs</value></property>
  <property>
    <name>dfs.data.dir</name>
    <value>
      [SSD]file:///data/${plain}/1,
      ${hadoop.tmp.dir}/2
    </value>
  </property>
  <property><name>dfs.federation.nameservices</name><value>first , second</value></property>
  <property><name>dfs.ha.namenodes.first</name><value>a,
    b</value></property>
  <property><name>dfs.namenode.rpc-address.first.a</name><value> localhost:9001 </value></property>
  <property><name>dfs.namenode.rpc-address.first.b</name><value>localhost:${port}</value></property>
  <property><name>port</name><value>9002</value></property>
  <property><name>dfs.namenode.rpc-address.second</name><value>localhost:9003</value></property>
</configuration>
