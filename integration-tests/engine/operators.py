"""Spark's side of spark-operators.test.ts. Each function returns the rows of each batch. Durations are milliseconds."""

import os

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from session import batches_of, compile_java, serve

ROCKSDB = "org.apache.spark.sql.execution.streaming.state.RocksDBStateStoreProvider"


def read(spark, folder, delay):
    return (
        spark.readStream.schema("id long, at long, delay long, origin string, destination string")
        .option("maxFilesPerTrigger", 1)
        .json(folder)
        .withColumn("time", F.timestamp_millis("at"))
        .withWatermark("time", f"{delay} milliseconds")
    )


def join(spark, left, right, delay, type, before, after):
    condition = f"""
        l.destination = r.origin
        AND r.time >= l.time - INTERVAL {before} MILLISECONDS
        AND r.time <= l.time + INTERVAL {after} MILLISECONDS"""
    rows = read(spark, left, delay).alias("l").join(read(spark, right, delay).alias("r"), F.expr(condition), type)
    return batches_of(rows.select("l.id", "r.id"), "append")


def sessions(spark, folder, delay, gap, mode):
    rows = (
        read(spark, folder, delay)
        .groupBy("origin", F.session_window("time", f"{gap} milliseconds").alias("session"))
        .agg(F.count("*").alias("n"), F.sum("delay").alias("sum"), F.max("id").alias("last"))
        .select("origin", F.unix_millis("session.start"), F.unix_millis("session.end"), "n", "sum", "last")
    )
    return batches_of(rows, mode)


def transform(spark, folder, delay, initial, wait):
    spark.conf.set("spark.sql.streaming.stateStore.providerClass", ROCKSDB)
    first = spark.read.schema("origin string, flights long, timer long").json(initial)
    rows = spark._jvm.Airports.of(read(spark, folder, delay)._jdf, first._jdf, wait)
    return batches_of(DataFrame(rows, spark), "append")


serve(
    join,
    sessions,
    transform,
    conf={
        **compile_java(os.path.join(os.path.dirname(__file__), "Airports.java")),
        # Most of a batch's time goes on its stores' files.
        "spark.sql.shuffle.partitions": "1",
        "spark.sql.streaming.checkpoint.fileChecksum.enabled": "false",
    },
)
