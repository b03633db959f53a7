"""What the tests ask of Spark: to run a query, and to read a checkpoint with its own statestore source."""

import datetime
import glob
import math
import os
import shutil
import time

from pyspark.sql import functions as F
from pyspark.sql import types as T

import queries
from session import compile_java, serve


def run(spark, query, source, checkpoint, conf, copy=None):
    """Runs a batch for each file that is new, and returns each batch's rows as sorted JSON.

    `copy` asks for the checkpoint as a crash at the start of a batch would leave it, once it has files like `awaiting`.
    """
    for key, value in conf.items():
        spark.conf.set(key, value)
    events = spark.readStream.schema(queries.EVENT).option("maxFilesPerTrigger", 1).json(source)
    result, mode = getattr(queries, query)(events)
    output = {}

    def sink(rows, batch):
        if copy and batch == copy["batch"]:
            copy_when_ready(checkpoint, copy["to"], copy.get("awaiting", "metadata"))
        output[batch] = sorted(row[0] for row in rows.select(F.to_json(F.struct("*"))).collect())

    writer = result.writeStream.outputMode(mode).option("checkpointLocation", checkpoint).foreachBatch(sink)
    writer.trigger(availableNow=True).start().awaitTermination()
    return output


def copy_when_ready(checkpoint, target, pattern):
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        try:
            if glob.glob(os.path.join(checkpoint, pattern), recursive=True):
                return shutil.copytree(checkpoint, target)
        except shutil.Error:  # Spark's maintenance renamed a file under us.
            shutil.rmtree(target)
        time.sleep(0.1)
    raise TimeoutError(f"Spark wrote no {pattern}")


def state(spark, checkpoint, options, conf):
    """The rows of the statestore source as [partition, key, value], with a struct as the list of its fields."""
    for key, value in conf.items():
        spark.conf.set(key, value)
    rows = spark.read.format("statestore").options(**options).load(checkpoint).select("partition_id", "key", "value")
    return [plain(row, rows.schema) for row in rows.collect()]


def plain(value, kind):
    if value is None:
        return None
    if isinstance(kind, T.StructType):
        return [plain(item, field.dataType) for item, field in zip(value, kind.fields)]
    if isinstance(kind, T.ArrayType):
        return [plain(item, kind.elementType) for item in value]
    if isinstance(kind, T.MapType):
        return [[plain(key, kind.keyType), plain(item, kind.valueType)] for key, item in value.items()]
    if isinstance(kind, (T.FloatType, T.DoubleType)) and not math.isfinite(value):
        return str(value).replace("nan", "NaN").replace("inf", "Infinity")
    if isinstance(kind, T.FloatType):
        return float(f"{value:.7g}")
    if isinstance(kind, T.DecimalType):
        return f"{value:f}"
    if isinstance(kind, T.BinaryType):
        return value.hex()
    if isinstance(value, (datetime.datetime, datetime.timedelta)) or isinstance(kind, T.LongType):
        return str(kind.toInternal(value))
    return kind.toInternal(value) if isinstance(kind, T.DateType) else value


# Python has no class for this type, and refuses to collect it unless told to give its months.
os.environ["PYSPARK_YM_INTERVAL_LEGACY"] = "1"
serve(
    run,
    state,
    conf={
        **compile_java(os.path.join(os.path.dirname(__file__), "Visits.java")),
        "spark.sql.streaming.stateStore.maintenanceInterval": "2s",
    },
)
