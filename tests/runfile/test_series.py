import numpy as np

import pipeline
from pipeline.config.settings import StorageSettings
from pipeline.runfile.series import Destination, RunSeries


def test_a_stream_that_breaks_off_is_remarked_on_unless_the_next_goes_on_from_it(tmp_path):
    for sequence, remarks in [(0, 1), (3, 0), (50, 1)]:
        files = RunSeries(Destination(tmp_path / f"{sequence}.h5"), StorageSettings())
        files.add_gap("old", 0, 3, "never arrived")
        files.end_stream("new", sequence)
        files.commit()
        files.close()
        assert np.count_nonzero(pipeline.read_run(tmp_path / f"{sequence}.h5").gaps["count"] == 0) == remarks
