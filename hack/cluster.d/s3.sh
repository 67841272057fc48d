# shellcheck shell=bash disable=SC2154,SC2034
# Part of hack/cluster: an S3 server.

s3() {
  local jar=${jars%/*}/s3proxy-4.1.0-jar-with-dependencies.jar url
  [ -f "$jar" ] || mvn -q -B dependency:copy -Dartifact=org.gaul:s3proxy:4.1.0:jar:jar-with-dependencies -DoutputDirectory="${jars%/*}" >&2
  url=http://127.0.0.1:$(free_port)
  mkdir -p "$dir/s3/data"
  printf '%s\n' "s3proxy.endpoint=$url" s3proxy.authorization=aws-v2-or-v4 s3proxy.{identity=test,credential=test-only} \
    jclouds.provider=filesystem-nio2 "jclouds.filesystem.basedir=$dir/s3/data" >"$dir/s3/conf"
  java -Xmx256m -XX:+UseSerialGC -XX:TieredStopAtLevel=1 -jar "$jar" --properties "$dir/s3/conf" >"$dir/s3/log" 2>&1 </dev/null &
  echo $! >"$dir/s3/pid"
  await_port "${url##*:}"
  echo "$url"
}
