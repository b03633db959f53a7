# moto, an S3-compatible server. The tests start it themselves, with the Python that is exported here.
moto_version=5.2.7
moto_home="$CI_CACHE/moto-$moto_version"

if [ ! -e "$moto_home/installed" ] || ! "$moto_home/bin/python" -c ''; then
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  python3 -m venv --clear "$moto_home"
  # moto's own `server` extra would add what some hundred other services need.
  "$moto_home/bin/pip" install --quiet --disable-pip-version-check "moto[s3]==$moto_version" flask==3.1.3 flask-cors==6.0.2
  touch "$moto_home/installed"
fi

export STATEKEEP_MOTO="$moto_home/bin/python"
