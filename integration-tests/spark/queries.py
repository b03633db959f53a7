"""The streaming queries whose checkpoints the tests work on. Each gives its result and its output mode."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

EVENT = "id INT, name STRING, amount INT, at TIMESTAMP"

# A key column of each type, made from the event's id. Each is null for some ids.
TYPED = {
    "text": "name",
    "flag": "id % 2 = 0",
    "tiny": "CAST(id * 3 AS TINYINT)",
    "small": "CAST(id * 1000 AS SMALLINT)",
    "whole": "id * 70000001",
    "large": "id * 300000000000000001",
    "single": "CASE id WHEN 1 THEN FLOAT('NaN') ELSE FLOAT(id / 10) END",
    "real": "CASE id WHEN 2 THEN DOUBLE('-Infinity') WHEN 3 THEN DOUBLE('NaN') ELSE id / 7 END",
    "price": "CAST(id * 1.07 AS DECIMAL(10, 2))",
    "wide": "CAST(CAST(id AS DECIMAL(2)) * IF(id % 2 = 0, 123456789012345678901.23456, 0.00128) AS DECIMAL(30, 5))",
    "day": "date_from_unix_date(id * 1000)",
    "instant": "timestamp_micros(id * 100000000000001)",
    "wall": "CAST(timestamp_micros(id * 1000001L) AS TIMESTAMP_NTZ)",
    "months": "make_ym_interval(id, 1)",
    "span": "make_dt_interval(id, 1, 2, 3.000004)",
    "bytes": "unhex(repeat('f0', abs(id)))",
    "nested": "named_struct('name', name, 'wide', IF(id > 0, CAST(id AS DECIMAL(25, 1)), NULL), 'shorts', array(SMALLINT(id), NULL))",
    "list": "array(name, NULL, '')",
    "wides": "array(CAST(id AS DECIMAL(38, 10)), NULL)",
}


def aggregation(events):
    columns = [f"IF(pmod(id, 20) = {at}, NULL, {sql}) AS {name}" for at, (name, sql) in enumerate(TYPED.items())]
    totals = [
        "count(*) AS count",
        "avg(amount) AS mean",
        "sum(amount * 1000000000000000000.5) AS total",
        "max(text) AS longest",
        "sort_array(collect_list(amount)) AS amounts",
        "first(map(whole IS NULL, array(named_struct('text', text)))) AS map",
    ]
    return events.selectExpr("amount", *columns).groupBy(*TYPED).agg(*map(F.expr, totals)), "complete"


def newer_types(events):
    # Never null: Spark leaves bytes of the row before in a null interval, so it does not match such a key reliably itself.
    span = "make_interval(0, id, 0, id * 2, 0, 0, id / 4) AS span"
    unique = events.selectExpr(span, "id % 3 AS third").dropDuplicates(["span"])
    return unique.groupBy("third").agg(F.count("*"), F.expr("first(parse_json(to_json(array(third))))")), "complete"


def counts(events):
    return events.groupBy("name").agg(F.count("*").alias("count")), "complete"


def counts_and_latest(events):
    return events.groupBy("name").agg(F.count("*").alias("count"), F.max("at").alias("latest")), "complete"


def totals(events):
    """The query of examples/from-spark."""
    columns = F.count("*").alias("events"), F.sum("amount").alias("total"), F.avg("amount").alias("average")
    return events.groupBy("name").agg(*columns), "complete"


def repartitioned(events):
    return events.repartition("id").groupBy("name", "id").count(), "complete"


def total(events):
    return events.agg(F.count("*"), F.sum("amount")), "complete"


def visits(events):
    spark = events.sparkSession
    return DataFrame(spark._jvm.Visits.of(events.withWatermark("at", "0 seconds")._jdf), spark), "update"


def deduplication(events):
    return events.select("name", "id").dropDuplicates(), "append"


def deduplicated_windows(events):
    unique = events.withWatermark("at", "90 seconds").dropDuplicatesWithinWatermark(["id"])
    return unique.groupBy(F.window("at", "2 minutes"), F.expr("id % 3")).count(), "update"


def join(events):
    left = events.where("amount % 2 = 0").selectExpr("name", "id % 2 AS side", "amount AS even")
    right = events.where("amount % 2 != 0").selectExpr("name", "id % 2 AS side", "amount AS odd")
    return left.join(right, ["name", "side"]), "append"


def sessions(events):
    return events.groupBy(F.session_window("at", "90 seconds"), "name").count(), "complete"


def limit(events):
    return events.select(F.lit(1)).limit(70), "append"
