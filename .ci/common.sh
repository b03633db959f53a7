# What the scripts under services/ share. Each installs one peer, starts it if the tests do not, and exports its address.

# Downloads and builds that outlive a checkout.
CI_CACHE="${XDG_CACHE_HOME:-$HOME/.cache}/statekeep-ci"
mkdir -p "$CI_CACHE"

exit_hooks=()
on_exit() { exit_hooks+=("$1"); }
trap 'for hook in "${exit_hooks[@]}"; do eval "$hook" || true; done' EXIT

apt_install() {
  local missing=()
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -eq 0 ] && return
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}
