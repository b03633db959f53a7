"""The Python side of pyspark.ts: one local Spark session that serves calls until standard input ends."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import traceback
from concurrent.futures import ThreadPoolExecutor

import pyspark
from pyspark.sql import SparkSession

DEFAULTS = {
    "spark.master": "local[2]",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.local.dir": os.getcwd(),
    # Short runs never earn back what the optimising compiler costs.
    "spark.driver.extraJavaOptions": f"-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Djava.io.tmpdir={os.getcwd()}",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.shuffle.partitions": "2",
}


def compile_java(source):
    """Compiles a file against Spark, and returns the conf that puts it on the class path."""
    jars = os.path.join(os.path.dirname(pyspark.__file__), "jars", "*")
    subprocess.run(["javac", "-proc:none", "-encoding", "UTF-8", "-cp", jars, "-d", "classes", source], check=True)
    return {"spark.driver.extraClassPath": os.path.abspath("classes")}


def batches_of(rows, mode):
    """Runs a streaming query over what is available, and returns each batch's rows."""
    batches = []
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


def serve(*functions, conf=None):
    """Each function takes a session, whose SQL conf is its own, and then the call's keyword arguments."""
    spark = SparkSession.builder.config(map={**DEFAULTS, **(conf or {})}).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    by_name = {function.__name__: function for function in functions}
    replies, lock = os.fdopen(3, "w", buffering=1), threading.Lock()

    def answer(call):
        try:
            reply = json.dumps({"id": call["id"], "result": by_name[call["name"]](spark.newSession(), **call["args"])})
        except Exception:
            reply = json.dumps({"id": call["id"], "error": traceback.format_exc()[:6000]})
        with lock:
            print(reply, file=replies)

    with ThreadPoolExecutor(4) as pool:
        for line in sys.stdin:
            pool.submit(answer, json.loads(line))
        pool.shutdown(wait=False, cancel_futures=True)
        spark.stop()
