# An Apache Kafka broker's jars, from its Maven artifacts. The tests start it themselves, from the folder exported here.
kafka_version=4.3.2
kafka_home="$CI_CACHE/kafka-$kafka_version"

command -v java >/dev/null || apt_install default-jre-headless
if [ ! -e "$kafka_home/installed" ]; then
  command -v mvn >/dev/null || apt_install maven
  mkdir -p "$kafka_home"
  cat >"$kafka_home/pom.xml" <<POM
<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>statekeep</groupId><artifactId>broker</artifactId><version>0</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>$kafka_version</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>
POM
  mvn --quiet --batch-mode --file "$kafka_home/pom.xml" -DoutputDirectory="$kafka_home/libs" \
    org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies
  touch "$kafka_home/installed"
fi

export STATEKEEP_KAFKA_HOME="$kafka_home"
