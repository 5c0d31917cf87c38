"""A run's peaks and tracks as a ROS 2 bag of one MCAP file. This needs the extra mcap."""

import logging
import shutil
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO, Final

from rosbags.interfaces import Connection, Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import StoragePlugin, Writer

from pipeline.errors import InputError
from pipeline.model.arrays import Rows
from pipeline.model.plan import Plan
from pipeline.model.tables import PEAKS, TRACKS
from pipeline.report import ros_messages as ros
from pipeline.report.export import lasting_detectors
from pipeline.runfile.reader import RunReader
from pipeline.tracking.runs import tracked_frames
from pipeline.tracking.scales import NOMINAL_FRAME_S, scales_of
from pipeline.tracking.scans import Scan, stored_scans

log = logging.getLogger(__name__)

_BAG_VERSION: Final = 8
"""Version 9 writes the quality of service in words, which ROS 2 Humble cannot read."""
_LATEST_S = 2**31
_NO_LIMIT = QosTime(0, 0)
# A viewer that starts after the player must still get the static transform.
_LATCHED = Qos(
    history=QosHistory.KEEP_LAST,
    depth=1,
    reliability=QosReliability.RELIABLE,
    durability=QosDurability.TRANSIENT_LOCAL,
    deadline=_NO_LIMIT,
    lifespan=_NO_LIMIT,
    liveliness=QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NO_LIMIT,
    avoid_ros_namespace_conventions=False,
)
_STREAMED = _LATCHED._replace(depth=10, durability=QosDurability.VOLATILE)


class _Clock:
    """Gives each frame the time of its acquisition, moved on where need be: a player sorts messages by their times."""

    def __init__(self) -> None:
        self.breaks = 0
        self._shift_ns = 0
        self._last_ns: int | None = None
        self._by_radar = False

    def stamp(self, scan: Scan) -> int:
        """Return the next frame's time in nanoseconds: the radar's, or else that at which the frame was sent."""
        by_radar = scan.seconds is not None
        time_ns = scan.time_ns if scan.seconds is None else round(min(scan.seconds, _LATEST_S) * ros.NS_PER_S)
        if self._last_ns is None:
            self._shift_ns = max(-time_ns, 0)
        elif time_ns + self._shift_ns < self._last_ns or by_radar != self._by_radar:
            step_ns = round((scan.plan.frame_period or NOMINAL_FRAME_S) * ros.NS_PER_S)
            self._shift_ns = self._last_ns + step_ns - time_ns
            self.breaks += 1
        self._last_ns, self._by_radar = time_ns + self._shift_ns, by_radar
        if self._last_ns >= _LATEST_S * ros.NS_PER_S:
            raise InputError(
                f"frame {scan.frame:,} has the time {scan.seconds or scan.time_ns / ros.NS_PER_S:.4g} s, and ROS 2 "
                f"counts only to {_LATEST_S:.4g} s; if the recording's times are not seconds, replay it with their "
                "unit, as in --timestamps NAME:us"
            )
        return self._last_ns


def _lacks(plan: Plan) -> list[str]:
    """Say what keeps a plan's peaks from having a place, and which flags give that."""
    lacks = []
    if not plan.units.metres_a_cell:
        lacks.append(
            "no range in metres (give --sample-rate, and for an FMCW radar --chirp-bandwidth and --chirp-duration)"
        )
    if all(angle is None for angle in plan.bank_angle):
        lacks.append(
            "no direction (give --preset auto or --mode post-doppler, with several channels and no --steering)"
        )
    elif not plan.units.sine_a_cycle:
        lacks.append("no angle in degrees (give --carrier and --spacing)")
    return lacks


def _require_places(run: RunReader) -> None:
    if not run.lengths["frames"]:
        raise InputError(f"{run.files[0]} has no frames")
    if all(map(_lacks, run.typed_plans)):
        raise InputError(
            f"a point cloud needs places, but {run.files[0]} has {', and '.join(_lacks(run.typed_plans[0]))}. Make the "
            "run again with those flags, or with a board's --ti-config or --infineon-config; or export it as CSV"
        )


class _Bag:
    """Writes frames to an open `writer`, and counts the peaks that it leaves out."""

    def __init__(self, writer: Writer) -> None:
        self.clock = _Clock()
        self.peaks = self.unplaced = 0
        self._writer = writer
        self._topics: dict[str, Connection] = {}

    def write(self, run: RunReader, tables: Collection[str]) -> None:
        places, mount = lasting_detectors(run), None
        drawings = [ros.TrackMarkers() for _ in places]
        for frame in zip(*(_frames(run, place, TRACKS.name in tables) for place in places), strict=True):
            first = frame[0][0]
            stamp_ns = self.clock.stamp(first)
            if mount != scales_of(first.plan).mount:
                mount = scales_of(first.plan).mount
                self._send("/tf_static", ros.mount_transform(mount, stamp_ns), stamp_ns, _LATCHED)
            for place, (scan, tracks) in enumerate(frame):
                prefix = f"/radar/detector_{place}" if place else "/radar"
                if PEAKS.name in tables:
                    cloud = ros.point_cloud(scan.peaks, scan.plan, stamp_ns)
                    self._send(f"{prefix}/points", cloud, stamp_ns)
                    self.peaks += len(scan.peaks)
                    self.unplaced += len(scan.peaks) - cloud.width
                if TRACKS.name in tables:
                    self._send(f"{prefix}/tracks", drawings[place].draw(tracks, scan.plan, stamp_ns), stamp_ns)

    def _send(self, topic: str, message: Any, stamp_ns: int, quality: Qos = _STREAMED) -> None:
        kind = message.__msgtype__
        if topic not in self._topics:
            self._topics[topic] = self._writer.add_connection(
                topic, kind, typestore=ros.TYPES, offered_qos_profiles=[quality]
            )
        self._writer.write(self._topics[topic], stamp_ns, ros.TYPES.serialize_cdr(message, kind))


def _frames(run: RunReader, place: int, tracking: bool) -> Iterator[tuple[Scan, Rows]]:
    if tracking:
        return ((tracked.scan, tracked.tracks) for tracked in tracked_frames(run, place))
    return ((scan, TRACKS.empty()) for scan in stored_scans(run, place))


def export_bag(run: RunReader, tables: Collection[str], stream: BinaryIO, destination: Path | None) -> None:
    """Write the `tables`, of peaks and tracks, to a stream that will be the file `destination`, if it is one."""
    _require_places(run)
    # The library writes a folder, whose MCAP file is complete by itself and records its own name.
    name = destination.stem if destination and destination.stem.isprintable() else "run"
    with tempfile.TemporaryDirectory(prefix=".cfarstream-", dir=destination and destination.parent) as scratch:
        folder = Path(scratch, name)
        with Writer(folder, version=_BAG_VERSION, storage_plugin=StoragePlugin.MCAP) as writer:
            bag = _Bag(writer)
            bag.write(run, tables)
        with (folder / f"{name}.mcap").open("rb") as file:
            shutil.copyfileobj(file, stream)
    if bag.unplaced:
        log.warning(
            f"{bag.unplaced:,} of {bag.peaks:,} peaks are left out, since they have no place: they lie beyond the "
            "visible directions, or in frames without units"
        )
    if bag.clock.breaks:
        log.warning(
            f"the time goes back or changes its clock at {bag.clock.breaks:,} of the frames; each of those is "
            "stamped a frame period after the one before, and later frames follow on from it"
        )
