"""The measurements that `benchmark.py` takes."""
