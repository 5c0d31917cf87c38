"""From a (pulse, channel, range) cube to snapshots and steering banks."""
