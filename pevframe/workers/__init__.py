"""Independent tasks on local processes or on a Dask cluster, for one run and for sweeps alike.

Start reading at `pool.py`.
"""

from pevframe.workers.pool import Workers, check_choice

__all__ = ["Workers", "check_choice"]
