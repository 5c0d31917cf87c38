"""The path by which source plug-ins may import these names. `pipeline` exports them too."""

from pipeline.model.axes import SNAPSHOT_AXES
from pipeline.model.frame import Frame, cube_frame, snapshots_frame

__all__ = ["SNAPSHOT_AXES", "Frame", "cube_frame", "snapshots_frame"]
