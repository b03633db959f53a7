"""Spark's side of the comparisons: `local[2]`, 2 partitions, and the RocksDB provider with its changelog."""

import json
import os
import re
import sys
import time

from pyspark.sql import SparkSession, functions as F

options = json.loads(sys.argv[1])
folder = options["folder"]
STORE = "spark.sql.streaming.stateStore."
CONF = {
    "spark.master": "local[2]",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.log.level": "ERROR",
    "spark.local.dir": folder + "/tmp",
    "spark.sql.warehouse.dir": folder + "/tmp",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.shuffle.partitions": "2",
    STORE + "providerClass": "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider",
    STORE + "rocksdb.changelogCheckpointing.enabled": "true",
    # Spark's guide gives this as the way to faster writes.
    STORE + "rocksdb.trackTotalNumberOfRows": "false",
}
os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
spark = SparkSession.builder.config(map=CONF).getOrCreate()


def peak_mib():
    """Of the JVM alone."""
    with open(f"/proc/{spark._jvm.ProcessHandle.current().pid()}/status") as status:
        return int(re.search(r"VmHWM:\s*(\d+)", status.read())[1]) / 1024


def run_to_end(rows, checkpoint):
    began = time.perf_counter()
    writer = rows.writeStream.format("noop").outputMode("update").option("checkpointLocation", checkpoint)
    writer.trigger(availableNow=True).start().awaitTermination()
    return time.perf_counter() - began


def files_in(source):
    return spark.readStream.schema(spark.read.parquet(source).schema).option("maxFilesPerTrigger", 1).parquet(source)


def split():
    """Spark's batches are whole files, so the flights are cut into one file a batch."""
    flights = spark.read.parquet(options["flights"]).coalesce(1)
    for name, rows in [("input", flights), ("warm-up", flights.limit(options["warmUpRows"]))]:
        rows.write.option("maxRecordsPerFile", options["batchRows"]).parquet(f"{folder}/{name}")
    return {}


def aggregate():
    def by_route_and_day(source):
        days = files_in(source).groupBy("origin", "destination", F.to_date("date"))
        return days.agg(F.count("*"), F.sum("delay"), F.max("delay"))

    run_to_end(by_route_and_day(options["input"] + "/warm-up"), folder + "/warm-up")
    seconds = run_to_end(by_route_and_day(options["input"] + "/input"), folder + "/checkpoint")
    peak = peak_mib()
    state = spark.read.format("statestore").load(folder + "/checkpoint").select("value.*")
    groups, rows, delay, maxima = state.agg(F.count("*"), *(F.sum(name) for name in state.columns)).first()
    return {"rate": rows / seconds, "peakMiB": peak, "totals": [groups, rows, delay, maxima]}


def make_checkpoint():
    spark.range(options["keys"]).coalesce(1).write.parquet(folder + "/ids")
    keyed = files_in(folder + "/ids").groupBy(F.concat(F.lit("key-"), "id").alias("name"))
    run_to_end(keyed.agg(F.count("*"), F.sum("id")), folder + "/checkpoint")
    return {}


def read():
    # This starts the state store's coordinator, which the source needs and does not start itself.
    spark.streams.active
    spark.read.format("statestore").load(options["checkpoint"]).write.json(folder + "/rows")
    return {"peakMiB": peak_mib()}


print(json.dumps({job.__name__: job for job in (split, aggregate, make_checkpoint, read)}[options["job"]]()))
spark.stop()
