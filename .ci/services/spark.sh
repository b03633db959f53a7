# Apache Spark, as pyspark in a virtualenv of its own. The tests start and stop it themselves.
# To try another release: PYSPARK_VERSION=3.5.10

spark_venv="$CI_CACHE/pyspark-${PYSPARK_VERSION:-4.1.4}"

# The tests compile a small job, since flatMapGroupsWithState has no Python API.
command -v javac >/dev/null || apt_install default-jdk-headless
if [ ! -e "$spark_venv/installed" ] || ! "$spark_venv/bin/python" -c ''; then
  python3 -c 'import ensurepip' 2>/dev/null || apt_install python3-venv
  python3 -m venv --clear "$spark_venv"
  "$spark_venv/bin/pip" install --quiet --no-compile "pyspark==${PYSPARK_VERSION:-4.1.4}"
  touch "$spark_venv/installed"
fi

export STATEKEEP_PYSPARK="$spark_venv/bin/python"
