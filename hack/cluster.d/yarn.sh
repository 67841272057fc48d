# shellcheck shell=bash disable=SC2154,SC2034
# Part of hack/cluster: YARN and MapReduce.

with_mapreduce() {
  jars=${jars%/*}/hadoop-yarn-$version
  fetch yarn-pom.xml
}

yarn() {
  [ "$(grep -c '^ *[[:alnum:]]*: ' /proc/self/net/dev)" -le 1 ] || die "run this under unshare -n"
  with_mapreduce
  local options="-Xmx300m -XX:+UseSerialGC -XX:TieredStopAtLevel=1" node
  JAVA_HOME=$(dirname "$(dirname "$(readlink -f "$(command -v java)")")")
  export JAVA_HOME
  properties yarn.resourcemanager.hostname=127.0.0.1 yarn.nodemanager.hostname=localhost yarn.nodemanager.aux-services=mapreduce_shuffle \
    yarn.nodemanager.{local,log}-dirs="$dir/nodemanager/work" yarn.nodemanager.resource.memory-mb=4096 \
    yarn.nodemanager.{vmem-check-enabled,disk-health-checker.enable}=false "yarn.application.classpath=$dir/conf,$jars/*" >"$dir/conf/yarn-site.xml"
  properties yarn.scheduler.capacity.root.{queues=default,default.capacity=100} >"$dir/conf/capacity-scheduler.xml"
  properties mapreduce.framework.name=yarn "mapreduce.application.classpath=$jars/*" mapreduce.map.memory.mb=1024 \
    {yarn.app.mapreduce.am.command-opts,mapreduce.map.java.opts}="$options" >"$dir/conf/mapred-site.xml"
  for node in resourcemanager nodemanager; do
    mkdir "$dir/$node"
    cp -r "$dir/conf" "$dir/$node/"
    start "$node"
  done
}

jar() {
  with_mapreduce
  hadoop "$dir/conf" INFO util.RunJar "$@"
}

job() {
  with_mapreduce
  local classes
  classes=$(mktemp -d)
  javac --release 8 -Xlint:all,-path,-options -Werror -proc:none -cp "$jars/*" -d "$classes" "$here/../mapreduce/ProtectJob.java"
  command jar --create --file "$1" --main-class ProtectJob -C "$classes" .
  rm -r "$classes"
}
