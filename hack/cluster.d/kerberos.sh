# shellcheck shell=bash disable=SC2154,SC2034
# Part of hack/cluster: MIT's KDC, and Hadoop's settings for it.
#
# DIR/kdc holds krb5.conf and a keytab for each of hdfs/localhost, alice, and brief: the superuser
# hdfs/brief, whose tickets last ten seconds.

if [ -d "${1:-}/kdc" ]; then
  KRB5_CONFIG=$(cd "$1" && pwd)/kdc/krb5.conf
  export KRB5_CONFIG KRB5CCNAME=FILE:${KRB5_CONFIG%/*}/tickets
fi

kdc() {
  local port
  port=$(free_port)
  mkdir "$dir/kdc"
  export KRB5_CONFIG=$dir/kdc/krb5.conf KRB5_KDC_PROFILE=$dir/kdc/conf KRB5CCNAME=FILE:$dir/kdc/tickets
  cat >"$KRB5_CONFIG" <<END
[libdefaults]
  default_realm = HOLDFAST.TEST
  dns_lookup_kdc = false
  dns_canonicalize_hostname = false
  udp_preference_limit = 1
[realms]
  HOLDFAST.TEST = {
    kdc = 127.0.0.1:$port
  }
END
  cat >"$KRB5_KDC_PROFILE" <<END
[realms]
  HOLDFAST.TEST = {
    kdc_listen = 127.0.0.1:$port
    kdc_tcp_listen = 127.0.0.1:$port
    database_name = $dir/kdc/database
    key_stash_file = $dir/kdc/stash
    default_principal_flags = +preauth
  }
[logging]
  kdc = STDERR
END
  {
    kdb5_util create -s -P test-only
    add_principal hdfs hdfs/localhost
    add_principal hdfs HTTP/localhost
    add_principal alice alice
    add_principal brief hdfs/brief -maxlife 10s
  } >"$dir/kdc/log" 2>&1
  # The name that it is started under lets stop tell it from another process with its id.
  (exec -a "krb5kdc $KRB5_KDC_PROFILE" krb5kdc -n) >>"$dir/kdc/log" 2>&1 </dev/null &
  echo $! >"$dir/kdc/pid"
  await_port "$port"
  kinit -kt "$dir/kdc/hdfs.keytab" hdfs/localhost
}

# add_principal KEYTAB NAME OPTION...
add_principal() {
  kadmin.local add_principal -randkey "${@:3}" "$2"
  kadmin.local ktadd -k "$dir/kdc/$1.keytab" "$2"
}

secure() {
  secured=(
    hadoop.security.authentication=kerberos dfs.block.access.token.enable=true ignore.secure.ports.for.testing=true
    {hadoop.rpc,dfs.data.transfer}".protection=authentication,integrity,privacy"
    dfs.{name,data}node.kerberos.principal=hdfs/localhost@HOLDFAST.TEST dfs.web.authentication.kerberos.principal=HTTP/localhost@HOLDFAST.TEST
    dfs.{{name,data}node.keytab.file,web.authentication.kerberos.keytab}"=$dir/kdc/hdfs.keytab"
  )
}
