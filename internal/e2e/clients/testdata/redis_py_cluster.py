"""redis_py_cluster.py HOST PORT uses a cluster through redis-py."""
import sys

from redis.cluster import RedisCluster

cluster = RedisCluster(host=sys.argv[1], port=int(sys.argv[2]), decode_responses=True)
assert len(cluster.get_primaries()) == 3 and len(cluster.get_replicas()) == 3

values = {f"py{i}": str(i) for i in range(30)}
cluster.mset_nonatomic(values)
assert cluster.mget_nonatomic(list(values)) == list(values.values())
assert sorted(cluster.scan_iter(match="py*")) == sorted(values)

pipeline = cluster.pipeline()
for key in values:
    pipeline.incr(key)
assert pipeline.execute() == list(range(1, 31))

for key in values:
    cluster.execute_command("note.set", "note" + key, key)
    assert cluster.execute_command("note.get", "note" + key) == key
assert cluster.eval("return redis.call('get', KEYS[1])", 1, "py0") == "1"
print("passed")
