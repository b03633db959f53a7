"""Spark's side of spark-windows.test.ts."""

from pyspark.sql import functions as F
from session import batches_of, serve


def windows(spark, folder, mode, size, slide, delay):
    """Aggregates a folder's files by origin and window, one file a batch. Returns each batch's rows."""
    flights = (
        spark.readStream.schema("date string, delay long, origin string")
        .option("maxFilesPerTrigger", 1)
        .json(folder)
        .withColumn("time", F.to_timestamp("date", "yyyy/MM/dd HH:mm"))
        .withWatermark("time", delay)
    )
    rows = (
        flights.groupBy("origin", F.window("time", size, slide))
        .agg(*(function("delay") for function in (F.count, F.sum, F.min, F.max, F.mean, F.stddev_pop, F.stddev_samp)))
        .withColumn("window", F.array(F.unix_millis("window.start"), F.unix_millis("window.end")))
    )
    return batches_of(rows, mode)


serve(windows)
