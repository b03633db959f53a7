"""Quix Streams' RocksDB state transaction, on raw bytes and with no changelog topic. No versions, and no write is synced."""

import json
import re
import sys
import time
from array import array

from quixstreams.state.rocksdb import RocksDBStorePartition

options = json.loads(sys.argv[1])
partition = RocksDBStorePartition(options["folder"] + "/state")
PADDING = bytes(96)


def key_of(index):
    return b"key-%d" % (100_000_000 + index)


def commit(transaction):
    transaction.prepare()
    transaction.flush()


keys = options["workload"]["keys"]
for start in range(0, keys, 10_000):
    transaction = partition.begin()
    for index in range(start, min(start + 10_000, keys)):
        transaction.set_bytes(key_of(index), bytes(4) + PADDING, prefix=b"")
    commit(transaction)

with open(options["batchesFile"]) as lines:
    batches = [array("i", json.loads(line)) for line in lines]

total = 0
began = time.perf_counter()
for batch in batches:
    transaction = partition.begin()
    for index in sorted(batch):
        key = key_of(index)
        count = int.from_bytes(transaction.get_bytes(key, prefix=b"")[:4], "little")
        transaction.set_bytes(key, (count + 1).to_bytes(4, "little") + PADDING, prefix=b"")
        total += count
    commit(transaction)
seconds = time.perf_counter() - began
partition.close()

with open("/proc/self/status") as status:
    peak = int(re.search(r"VmHWM:\s*(\d+)", status.read())[1]) / 1024
print(json.dumps({"rate": sum(map(len, batches)) / seconds, "peakMiB": peak, "sum": total}))
