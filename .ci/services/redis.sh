# A Docker daemon for Testcontainers, and a Redis image made from Debian's packages, so that no image registry is needed.
#
# The daemon has a network namespace of its own, which keeps its bridge and its forwarding off this machine's network.
# The tests stay outside, where the other peers are on loopback, and reach published ports over a veth pair.

# Whoever names an image has a daemon and a registry.
[ -z "${STATEKEEP_REDIS_IMAGE:-}" ] || return 0

apt_install docker.io iproute2 redis-server openssl

# Redis, a shell, and the few programs that integration-tests/servers runs in a container.
import_redis_image() {
  local programs=(/usr/bin/redis-server /bin/sh /bin/sleep /bin/mkdir)
  { printf '%s\n' "${programs[@]}"; ldd "${programs[@]}" | grep -oP '/\S+(?= \(0x)'; } | sort -u | cut -c2- |
    tar -C / --create --dereference --hard-dereference --files-from - | docker import - "$1" >/dev/null
}

stop_docker() {
  local name=$1 dir=$2 pid=$3
  if kill "$pid" 2>/dev/null; then wait "$pid" || true; fi
  ip link delete "$name" || true
  ip netns delete "$name" || true
  rm -rf "$dir"
}

start_docker() {
  local name="keep-ci-$$" dir subnet=0
  dir=$(mktemp -d)
  while ip -4 route show table all | grep -qF "10.213.$subnet."; do subnet=$((subnet + 1)); done
  local outside="10.213.$subnet.1" inside="10.213.$subnet.2"

  ip netns add "$name"
  ip link add "$name" type veth peer name eth0 netns "$name"
  ip address add "$outside/30" dev "$name"
  ip link set "$name" up
  ip -n "$name" address add "$inside/30" dev eth0
  ip -n "$name" link set eth0 up
  ip -n "$name" link set lo up

  # `ip netns exec` would hide the cgroup mounts. The daemon's own mounts go with its mount namespace.
  echo '{}' >"$dir/daemon.json"
  nsenter --net="/run/netns/$name" unshare --mount dockerd --config-file "$dir/daemon.json" \
    --host "unix://$dir/docker.sock" --pidfile "$dir/pid" --data-root "$dir/data" --exec-root "$dir/exec" \
    --iptables=false --ip-masq=false --shutdown-timeout 2 >"$dir/log" 2>&1 &
  on_exit "stop_docker $name $dir $!"

  export DOCKER_HOST="unix://$dir/docker.sock" TESTCONTAINERS_HOST_OVERRIDE=$inside
  for _ in $(seq 300); do
    docker version >/dev/null 2>&1 && return
    kill -0 $! 2>/dev/null || break
    sleep 0.2
  done
  cat "$dir/log" >&2
  echo 'The Docker daemon did not start.' >&2
  return 1
}

start_docker
# Ryuk's image cannot be had either. Stopping the daemon does its job.
export STATEKEEP_REDIS_IMAGE=statekeep/redis:debian TESTCONTAINERS_RYUK_DISABLED=true
import_redis_image "$STATEKEEP_REDIS_IMAGE"
