"""run_rq.py HOST PORT runs jobs that succeed, fail and depend on another through RQ."""
import sys

import redis
from rq import Queue, Worker

connection = redis.Redis(sys.argv[1], int(sys.argv[2]))
queue = Queue(connection=connection)
first = queue.enqueue("math.sqrt", 16)
second = queue.enqueue("math.floor", 2.5, depends_on=first)
broken = queue.enqueue("math.sqrt", -1)
worker = Worker([queue], connection=connection)
worker.log.disabled = True
worker.work(burst=True)

assert (first.return_value(), second.return_value()) == (4, 2)
assert broken.get_status() == "failed"
assert "ValueError" in broken.latest_result().exc_string
assert connection.type("rq:results:" + first.id) == b"stream"
print("passed")
