"""Print the tables of docs/performance.md, or only those of the PARTS that are named."""

import sys

import frames
import in_process
import large
import streamed
from threadpoolctl import threadpool_limits

from pipeline.host.memory import keep_freed_memory

PARTS = {
    "frames": frames.report,
    "radars": streamed.report_radars,
    "in_process": in_process.report,
    "streamed": streamed.report,
    "measured": streamed.report_measured,
    "large": large.report,
}

if __name__ == "__main__":
    keep_freed_memory()  # without it, page faults would slow NumPy most, and flatter the ratios
    with threadpool_limits(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
