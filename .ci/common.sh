# What the scripts under services/ share. Each installs one peer, starts it if the tests do not, and exports its address.

# Downloads and builds that outlive a checkout.
CI_CACHE="${XDG_CACHE_HOME:-$HOME/.cache}/statekeep-ci"
mkdir -p "$CI_CACHE"

exit_hooks=()
on_exit() { exit_hooks+=("$1"); }
trap 'for hook in "${exit_hooks[@]}"; do eval "$hook" || true; done' EXIT

# Each commit in a test syncs files. The tests kill processes and never the machine, so a disk would prove no more.
use_memory_for_temporary_files() {
  local folder
  [ "$(awk '/^MemAvailable/ { print int($2 / 2^20) }' /proc/meminfo)" -ge 12 ] || return 0
  folder=$(mktemp -d)
  if mount -t tmpfs -o size=8g tmpfs "$folder" 2>/dev/null; then on_exit "umount --lazy $folder"; fi
  on_exit "rm -rf $folder"
  export TMPDIR=$folder
}

apt_install() {
  local missing=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -eq 0 ] && return
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}
