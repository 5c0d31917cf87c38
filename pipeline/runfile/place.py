"""Where a run stopped, for --resume."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.model.tables import FRAMES, GAPS, STREAMS
from pipeline.runfile import layout, outputs


@dataclass(frozen=True)
class Place:
    """Where a run stopped: the next frame's number, its stream, and what that adds to a sequence."""

    following: int = 0
    stream: str | None = None
    offset: int = 0
    ended: bool = True


def last_place(path: Path) -> Place:
    """Return where the run in `path`, and its later files, stopped."""
    for part in reversed(outputs.parts_of(path).values()):
        with layout.open_run(part) as file:
            commit = layout.last_commit(file)
            frames, gaps, streams = (
                layout.read_rows(file, table, commit, max(commit.rows(table.name) - 1, 0))
                for table in (FRAMES, GAPS, STREAMS)
            )
            for stream in streams:
                following = int(max([stream["frame"], *(frames["frame"] + 1), *(gaps["frame"] + gaps["count"])]))
                offset, ended = int(stream["frame"] - stream["sequence"]), commit.state == layout.ENDED
                return Place(following, stream["stream"].decode(), offset, ended)
    return Place()
