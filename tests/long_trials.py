"""The trials of docs/validation-faults.md at full length: python tests/long_trials.py [NAME ...]"""

import json
import sys
import tempfile

from helpers import trials
from helpers.shell import Shell

NAMES = ["bad_messages", "kill_the_detector_of_a_replay", "kill_stages", "kill_a_run", "overload", "soak"]

if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        with tempfile.TemporaryDirectory() as folder, Shell(folder) as shell:
            print(name, json.dumps(getattr(trials, name)(shell), default=float), flush=True)
