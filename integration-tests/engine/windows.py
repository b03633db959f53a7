"""Spark's side of spark-windows.test.ts."""

import tempfile

from pyspark.sql import functions as F
from session import serve


def windows(spark, folder, mode, size, slide, delay):
    """Aggregates a folder's files by origin and window, one file a batch. Returns each batch's rows."""
    batches = []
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
    with tempfile.TemporaryDirectory(dir=".") as checkpoint:
        query = (
            rows.writeStream.outputMode(mode)
            .option("checkpointLocation", checkpoint)
            .foreachBatch(lambda batch, _: batches.append([list(row) for row in batch.collect()]))
            .trigger(availableNow=True)
            .start()
        )
        query.awaitTermination()
    return batches


serve(windows)
