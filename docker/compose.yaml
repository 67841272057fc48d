# A trial cluster with every role. docs/containers.md says how to start it.
name: holdfast

x-hadoop: &hadoop
  image: apache/hadoop:3.4.1
  user: "${HOLDFAST_USER:?run docker/trial}"
  environment:
    HADOOP_CONF_DIR: /conf
    HADOOP_LOG_DIR: /data/log
    HADOOP_USER_NAME: hdfs
  # The image's own entry point would rewrite the configuration.
  entrypoint: []

x-holdfast: &holdfast
  image: holdfast
  user: "${HOLDFAST_USER:?run docker/trial}"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  environment:
    HADOOP_CONF_DIR: /conf
    HADOOP_USER_NAME: hdfs
    HOLDFAST_HTTP: ":9740"

services:
  namenode:
    <<: *hadoop
    hostname: namenode
    command: [sh, -c, "[ -d /data/name ] || hdfs namenode -format -nonInteractive; exec hdfs namenode"]
    volumes: ["./hadoop:/conf:ro", "./state/passwd:/etc/passwd:ro", "./state/namenode:/data"]

  datanode1:
    <<: *hadoop
    hostname: datanode1
    command: [hdfs, datanode]
    volumes: ["./hadoop:/conf:ro", "./state/passwd:/etc/passwd:ro", "./state/datanode1:/data"]

  # An agent restarts until its DataNode has formatted the volume.
  agent1:
    <<: *holdfast
    command: [datanode-agent]
    volumes: ["./hadoop:/conf:ro", "./state/datanode1:/data:ro", "./state/homes/agent1:/var/lib/holdfast"]

  datanode2:
    <<: *hadoop
    hostname: datanode2
    command: [hdfs, datanode]
    volumes: ["./hadoop:/conf:ro", "./state/passwd:/etc/passwd:ro", "./state/datanode2:/data"]

  agent2:
    <<: *holdfast
    command: [datanode-agent]
    volumes: ["./hadoop:/conf:ro", "./state/datanode2:/data:ro", "./state/homes/agent2:/var/lib/holdfast"]

  datanode3:
    <<: *hadoop
    hostname: datanode3
    command: [hdfs, datanode]
    volumes: ["./hadoop:/conf:ro", "./state/passwd:/etc/passwd:ro", "./state/datanode3:/data"]

  agent3:
    <<: *holdfast
    command: [datanode-agent]
    volumes: ["./hadoop:/conf:ro", "./state/datanode3:/data:ro", "./state/homes/agent3:/var/lib/holdfast"]

  datanode4:
    <<: *hadoop
    hostname: datanode4
    command: [hdfs, datanode]
    volumes: ["./hadoop:/conf:ro", "./state/passwd:/etc/passwd:ro", "./state/datanode4:/data"]

  agent4:
    <<: *holdfast
    command: [datanode-agent]
    volumes: ["./hadoop:/conf:ro", "./state/datanode4:/data:ro", "./state/homes/agent4:/var/lib/holdfast"]

  namenode-ext:
    <<: *holdfast
    command: [namenode-ext]
    volumes: ["./hadoop:/conf:ro", "./state/homes/namenode-ext:/var/lib/holdfast"]

  auditor:
    <<: *holdfast
    command: [auditor, --interval, 30s, --repair]
    volumes: ["./hadoop:/conf:ro", "./state/homes/auditor:/var/lib/holdfast"]

  # For commands: docker/trial run --rm owner protect /data
  owner:
    <<: *holdfast
    build: { context: .., dockerfile: docker/Dockerfile }
    profiles: [commands]
    restart: "no"
    entrypoint: [/usr/bin/holdfast, --home, /homes/owner]
    volumes: ["./hadoop:/conf:ro", "./state/homes:/homes"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
    volumes:
      - ./grafana/holdfast.json:/var/lib/grafana/dashboards/holdfast.json:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/holdfast.yml:ro
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/holdfast.yml:ro
