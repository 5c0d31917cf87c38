"""Peaks, tracks and the sensor's mount as ROS 2 messages. ROS has x ahead, y to the left and z up."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from pipeline.frontend.points import fill_points
from pipeline.model.arrays import Floats, Rows
from pipeline.model.mount import Mount
from pipeline.model.plan import Plan
from pipeline.tracking.rows import LEAKAGE, MOVING
from pipeline.tracking.scales import scales_of

TYPES = get_typestore(Stores.ROS2_HUMBLE)
"""Later releases of ROS define these messages in the same way."""
_ROOM_FRAME, _SENSOR_FRAME = "map", "radar"
NS_PER_S = 10**9

_TO_ROS = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
_FIELDS = "x", "y", "z", "intensity", "velocity"
_FLOAT = np.dtype("<f4")

_MARKER: Any = TYPES.types["visualization_msgs/msg/Marker"]
_MOVER_COLOUR, _LEAKAGE_COLOUR, _FIXED_COLOUR = (1.0, 0.5, 0.05), (0.5, 0.5, 0.5), (0.2, 0.55, 0.9)
_BODY_OPACITY = 0.5
# A marker is no smaller than so many range cells, so that it suits the scene of any radar.
_BODY_CELLS, _TEXT_CELLS = 4, 3
_ARROW_S = 1.0
_SHAFT, _HEAD = 0.15, 0.3
"""An arrow's widths, as parts of the smallest body's."""


def _new(kind: str, *values: Any, **fields: Any) -> Any:
    """Make a message of a `kind` such as std_msgs/Header."""
    return TYPES.types[kind.replace("/", "/msg/")](*values, **fields)


def _header(stamp_ns: int) -> Any:
    return _new("std_msgs/Header", _new("builtin_interfaces/Time", *divmod(stamp_ns, NS_PER_S)), _ROOM_FRAME)


def _places(rows: Rows, mount: Mount) -> Floats:
    """Return the (row, axis) places of peaks or tracks, along ROS's axes. A line array's lie in its own plane."""
    azimuth = np.radians(rows["azimuth_deg"])
    level = mount.height + rows["range_m"] * (mount.rotation[2, :2] @ [np.sin(azimuth), np.cos(azimuth)])
    heights = np.where(np.isnan(rows["z_m"]), level, rows["z_m"])
    return np.asarray(np.stack([rows["x_m"], rows["y_m"], heights], axis=1) @ _TO_ROS.T)


def point_cloud(peaks: Rows, plan: Plan, stamp_ns: int) -> Any:
    """Return a PointCloud2 of the peaks that have a place. Intensity is the SNR in dB, and velocity the range rate."""
    scales = scales_of(plan)
    if np.isnan(peaks["x_m"]).all():  # an earlier release may have stored only range and angle
        fill_points(peaks := peaks.copy(), scales.fmcw, plan.units, scales.mount, correlation=0)
    points = np.column_stack([_places(peaks, scales.mount), peaks["snr_db"], peaks["range_rate_m_s"]])
    points = points[np.isfinite(points[:, :3]).all(axis=1)].astype(_FLOAT)
    field: Any = TYPES.types["sensor_msgs/msg/PointField"]
    return _new(
        "sensor_msgs/PointCloud2",
        header=_header(stamp_ns),
        height=1,
        width=len(points),
        fields=[field(name, index * _FLOAT.itemsize, field.FLOAT32, 1) for index, name in enumerate(_FIELDS)],
        is_bigendian=False,
        point_step=len(_FIELDS) * _FLOAT.itemsize,
        row_step=points.nbytes,
        data=np.frombuffer(points.tobytes(), np.uint8),
        is_dense=bool(np.isfinite(points).all()),
    )


def mount_transform(mount: Mount, stamp_ns: int) -> Any:
    """Return a TFMessage with the sensor's place and attitude in the room."""
    turn = Rotation.from_matrix(_TO_ROS @ mount.rotation @ _TO_ROS.T).as_quat()
    shift = _new("geometry_msgs/Vector3", *_TO_ROS @ mount.place)
    transform = _new("geometry_msgs/Transform", shift, _new("geometry_msgs/Quaternion", *turn))
    stamped = _new("geometry_msgs/TransformStamped", _header(stamp_ns), _SENSOR_FRAME, transform)
    return _new("tf2_msgs/TFMessage", [stamped])


class TrackMarkers:
    """Draws one detector's tracks. A viewer keeps a marker until it is deleted, so this remembers what it drew."""

    def __init__(self) -> None:
        self._drawn: set[tuple[str, int]] | None = None

    def draw(self, tracks: Rows, plan: Plan, stamp_ns: int) -> Any:
        """Return the next frame's MarkerArray. The first clears the view, for a file that is played again."""
        header, scales, markers = _header(stamp_ns), scales_of(plan), []
        for track, place in zip(tracks, _places(tracks, scales.mount), strict=True):
            if np.isfinite(place).all():
                markers += _track_markers(track, place, scales.cell, header)
        drawn = {(marker.ns, marker.id) for marker in markers}
        if self._drawn is None:
            removals = [_marker(header, "", 0, action=_MARKER.DELETEALL)]
        else:
            removals = [_marker(header, *ended, action=_MARKER.DELETE) for ended in sorted(self._drawn - drawn)]
        self._drawn = drawn
        return _new("visualization_msgs/MarkerArray", removals + markers)


def _track_markers(track: np.void, place: Floats, cell_m: float, header: Any) -> list[Any]:
    """A ball as large as the object, a label above it, and for a mover an arrow to where it is heading."""
    number, kind, least_m = int(track["track"]), bytes(track["kind"]), _BODY_CELLS * cell_m
    colour = {MOVING: _MOVER_COLOUR, LEAKAGE: _LEAKAGE_COLOUR}.get(kind, _FIXED_COLOUR)
    size_m, text_m = np.fmax(track["extent_m"], least_m), _TEXT_CELLS * cell_m
    has_velocity = kind == MOVING and math.isfinite(track["speed_m_s"])
    text = f"{number}: {track['speed_m_s']:.1f} m/s" if has_velocity else f"{number}: {kind.decode()}"
    above = place + [0, 0, size_m / 2 + text_m]
    markers = [
        _marker(header, "objects", number, _MARKER.SPHERE, place, [size_m] * 3, (*colour, _BODY_OPACITY)),
        _marker(header, "labels", number, _MARKER.TEXT_VIEW_FACING, above, (0, 0, text_m), (*colour, 1), text=text),
    ]
    if has_velocity and track["speed_m_s"] > 0:
        tip = _ARROW_S * _TO_ROS @ np.nan_to_num([track["vx_m_s"], track["vy_m_s"], track["vz_m_s"]])
        widths, ends = (_SHAFT * least_m, _HEAD * least_m, 0), [(0, 0, 0), tip]
        markers.append(_marker(header, "velocities", number, _MARKER.ARROW, place, widths, (*colour, 1), ends))
    return markers


def _marker(
    header: Any,
    group: str,
    number: int,
    shape: int = _MARKER.SPHERE,
    place: Iterable[float] = (0, 0, 0),
    scale: Iterable[float] = (1, 1, 1),
    colour: Iterable[float] = (0, 0, 0, 0),
    points: Iterable[Iterable[float]] = (),
    text: str = "",
    action: int = _MARKER.ADD,
) -> Any:
    """`points` are measured from `place`."""
    nothing, upright = np.empty(0, np.uint8), _new("geometry_msgs/Quaternion", 0, 0, 0, 1)
    return _MARKER(
        header=header,
        ns=group,
        id=number,
        type=shape,
        action=action,
        pose=_new("geometry_msgs/Pose", _new("geometry_msgs/Point", *place), upright),
        scale=_new("geometry_msgs/Vector3", *scale),
        color=_new("std_msgs/ColorRGBA", *colour),
        lifetime=_new("builtin_interfaces/Duration", 0, 0),
        frame_locked=False,
        points=[_new("geometry_msgs/Point", *point) for point in points],
        colors=[],
        texture_resource="",
        texture=_new("sensor_msgs/CompressedImage", header, "", nothing),
        uv_coordinates=[],
        text=text,
        mesh_resource="",
        mesh_file=_new("visualization_msgs/MeshFile", "", nothing),
        mesh_use_embedded_materials=False,
    )
