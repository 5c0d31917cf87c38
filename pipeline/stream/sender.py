"""The source's end of a stream: it keeps each frame until the sink has stored it, and shares frames among workers.

Whatever goes wrong, the fix is to send again. The sink puts frames in order and ignores those that it has.
"""

import logging
import math
import time
import uuid
from collections import deque
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from pipeline.config.settings import StreamSettings
from pipeline.errors import InputError, RunError
from pipeline.host.draining import DRAIN_S, Drain, OverdueError
from pipeline.model.arrays import Json
from pipeline.model.frame import Frame
from pipeline.model.limits import require_sendable
from pipeline.model.messages import Agreed, End, Status, Stored
from pipeline.stream.gaps import MOST_SKIPS, Skip, first_number, skips_meta, skips_of
from pipeline.stream.link import POLL_S, SILENT_S, STATUS_S, Link
from pipeline.stream.messages import decode, encode
from pipeline.stream.waiting import Waiting

log = logging.getLogger(__name__)

MOST_IN_FLIGHT = 64
"""With small frames this, not the byte limit, bounds the queue."""
LIVE_AGE_S = 0.5
"""A live source whose frames wait longer to be tested keeps only about this much work in the queue."""
RESEND_S = 2.0
"""How long a tested frame may go unstored."""
END_S = 30.0
"""How long to wait for the end marker alone to be stored."""
_SHARED_DEPTH = 4


@dataclass
class SourceTotals:
    """Frames sent, dropped, and sent again."""

    sent: int = 0
    dropped: int = 0
    resent: int = 0


@dataclass(eq=False)
class _Kept:
    frame: Frame | End
    size: int
    offered: float
    tested: float | None = None

    def holds(self, kind: str) -> bool:
        return isinstance(self.frame, Frame) and self.frame.kind == kind


@dataclass(eq=False)
class _Worker:
    route: bytes
    heard: float = 0.0
    untested: deque[_Kept] = field(default_factory=deque)

    @property
    def silent(self) -> bool:
        return time.monotonic() - self.heard > SILENT_S


class Sender:
    """Sends one stream over a bound ROUTER `link`. `config` travels with each frame, for the run file.

    A stream that resumes a run answers for every number from `start`. Any other begins with its first frame, or
    with the gap that this names. If the workers are `supervised`, it is left to the supervisor to say why one has gone.
    Once a `drain` is overdue, it waits for no more frames to be stored.
    """

    def __init__(
        self,
        link: Link,
        settings: StreamSettings,
        config: Json,
        start: int = 0,
        supervised: bool = False,
        drain: Drain | None = None,
    ) -> None:
        self.totals = SourceTotals()
        self.following = start
        self._link, self._settings, self._config = link, settings, config
        self._supervised, self._drain, self._waiting = supervised, drain, Waiting()
        self._stream = uuid.uuid4().hex
        self._workers: dict[bytes, _Worker] = {}
        self._kept: deque[_Kept] = deque()
        self._unassigned: deque[_Kept] = deque()
        self._kept_bytes, self._uncommitted, self._check_due = 0, 0.0, 0.0
        self._first = self._oldest = start
        self._previous = -1
        self._unsent_skips: list[Skip] = []
        self._readable: object = None
        self._tested: deque[float] = deque(maxlen=MOST_IN_FLIGHT)
        # What the workers have settled for the whole stream, such as the stride.
        self._agreed: Agreed | None = None
        # A window that slides in time needs every frame at one worker, and stored frames to refill it at another.
        self._only: _Worker | None = None
        self._history: deque[Frame] = deque()
        self._training = self._earlier_frames = 0

    @property
    def connected(self) -> bool:
        """Whether any worker is ready."""
        return bool(self._workers)

    @property
    def drained(self) -> bool:
        """Whether the sink has stored all that was sent."""
        return not self._kept

    def offer(self, frame: Frame) -> bool:
        """Send a copy of a frame. If the queue is full, wait, or on a live link drop the frame and return False."""
        skips = self._unsent_skips + skips_of(frame.meta)
        if not self.following:
            self._first = self._oldest = first_number(frame.sequence, frame.meta)
        elif frame.sequence < self.following:
            raise InputError(f"frame {frame.sequence} follows frame {self.following - 1}; numbers must rise")
        require_sendable(frame.nbytes, "send it as several")
        self.serve()
        while self._settings.link == "lossless" and not self._fits(frame):
            self.serve(POLL_S)
        if not (fits := self._fits(frame)):
            self.totals.dropped += 1
            self._unsent_skips = skips[-MOST_SKIPS:]
        else:
            arrays = {name: np.array(array, order="C") for name, array in frame.arrays.items()}
            self._keep(replace(frame, arrays=arrays, meta=frame.meta | skips_meta(skips) | {"config": self._config}))
            self._unsent_skips = []
            self.totals.sent += 1
        self.following = frame.sequence + 1
        return fits

    def remember(self, frame: Frame) -> None:
        """Note a frame that is stored already, in case a later one trains on it."""
        if frame.kind == "cube" and self._earlier_frames:
            self._history.append(replace(frame, stream=self._stream, previous=-1))
            while len(self._history) > self._earlier_frames:
                self._history.popleft()
        elif (secondary := frame.arrays.get("secondary")) is not None and secondary.ndim == 3:
            training = self._training or 2 * secondary.shape[2]
            if not 0 < secondary.shape[1] < training:
                return
            self._history.append(replace(frame, stream=self._stream, previous=-1))
            spare = sum(old.arrays["secondary"][..., 0].size for old in self._history) - training
            while (spare := spare - self._history[0].arrays["secondary"][..., 0].size) >= 0:
                self._history.popleft()

    def end(self, timeout_s: float | None = None) -> None:
        """Send the end marker, and wait until all is stored."""
        self._keep(End(sequence=self.following, first=self._first, **asdict(self.totals)))
        limit = math.inf if timeout_s is None else time.monotonic() + timeout_s
        while len(self._kept) > 1:
            if time.monotonic() > limit:
                raise RunError(
                    f"{len(self._kept) - 1} frames were not stored in time; are a detector and a sink running?"
                )
            self.serve(POLL_S)
        deadline = min(time.monotonic() + END_S, limit)
        while self._kept and time.monotonic() < deadline:
            self.serve(POLL_S)
        if self._kept:
            log.warning("every frame that was sent is stored, but the sink did not confirm the end of the stream")

    def serve(self, timeout_s: float = 0.0) -> None:
        """Take in the workers' messages, and send what is due. Call it several times per second."""
        while received := self._link.receive(timeout_s):
            timeout_s, message = 0.0, received.message
            if isinstance(message, Status):
                self._hear(received.route, message)
            elif isinstance(message, Stored) and message.stream == self._stream:
                self._acknowledge(message.sequence)
        if time.monotonic() >= self._check_due:
            self._check_due = time.monotonic() + STATUS_S
            self._check()
            if self._drain and self._drain.overdue and self._kept:
                raise OverdueError(
                    f"stopped at frame {self._oldest:,}, which was not stored within {DRAIN_S:g} s of the signal"
                )
        self._dispatch()

    def _fits(self, frame: Frame) -> bool:
        if not self._kept:
            return True
        if self._settings.link == "live":
            now, waiting = time.monotonic(), [kept for kept in self._kept if kept.tested is None]
            if waiting and now - waiting[0].offered > LIVE_AGE_S:
                # Admitting as many as were just tested thins the stream evenly, where a plain stop would leave holes.
                lately = sum(now - when <= LIVE_AGE_S for when in self._tested)
                if len(waiting) >= max(lately, 2 * len(self._workers)):
                    return False
        return len(self._kept) < MOST_IN_FLIGHT and self._kept_bytes + frame.nbytes <= self._settings.queue_bytes

    def _keep(self, frame: Frame | End) -> None:
        # Ask for a commit after each half of a full queue, so that the other half keeps the workers busy.
        self._uncommitted += max(frame.nbytes / self._settings.queue_bytes, 1 / MOST_IN_FLIGHT)
        commit = self._uncommitted >= 0.5 or isinstance(frame, End)
        time_ns = frame.time_ns or time.time_ns()
        frame = replace(frame, stream=self._stream, time_ns=time_ns, previous=self._previous, commit=commit)
        self._require_readable(frame)
        if commit:
            self._uncommitted = 0.0
        self._previous = frame.sequence
        kept = _Kept(frame, frame.nbytes, time.monotonic())
        self._kept.append(kept)
        self._unassigned.append(kept)
        self._kept_bytes += kept.size
        self._dispatch()

    def _require_readable(self, frame: Frame | End) -> None:
        """A frame that no worker can read would be waited for in vain. One just like the last needs no new trial."""
        form = None
        if isinstance(frame, Frame) and frame.meta.keys() == {"config"}:
            numbers = [
                (type(number), 0 <= number < most) for number, most in ((frame.sequence, 2**48), (frame.time_ns, 2**62))
            ]
            form = (
                numbers,
                frame.kind,
                dict(frame.axes),
                {name: (array.dtype, array.shape) for name, array in frame.arrays.items()},
            )
        if form is None or form != self._readable:
            decode(encode(frame))
            self._readable = form

    def _hear(self, route: bytes, status: Status) -> None:
        if (worker := self._workers.get(route)) is None:
            worker = self._workers[route] = _Worker(route)
            self._link.send(Status(), route)
        worker.heard = time.monotonic()
        self._training = max(self._training, status.training or 0)
        self._earlier_frames = max(self._earlier_frames, status.earlier_frames or 0)
        if status.stream != self._stream:
            return
        agreed = status.agreed
        if agreed and (self._agreed is None or agreed.revision > self._agreed.revision):
            self._agreed = agreed
        if any(kept.frame.sequence == status.sequence for kept in worker.untested):
            while True:
                kept = worker.untested.popleft()
                kept.tested = worker.heard
                self._tested.append(worker.heard)
                if kept.frame.sequence == status.sequence:
                    break

    def _acknowledge(self, sequence: int) -> None:
        while self._kept and self._kept[0].frame.sequence <= sequence:
            kept = self._kept.popleft()
            self._kept_bytes -= kept.size
            self._oldest = kept.frame.sequence + 1
            self._waiting.is_over()
            if isinstance(kept.frame, Frame):
                self.remember(kept.frame)
            if kept.tested is None:
                self._tested.append(time.monotonic())
        for owner in [*(worker.untested for worker in self._workers.values()), self._unassigned]:
            waiting = [kept for kept in owner if kept.frame.sequence >= self._oldest]
            owner.clear()
            owner.extend(waiting)

    def _check(self) -> None:
        """Find the workers that are gone or silent, and results that were lost on their way to the sink."""
        for worker in list(self._workers.values()):
            if not self._link.send(Status(), worker.route):
                self._lose(worker)
            elif worker.silent and worker.untested and not all(other.silent for other in self._workers.values()):
                self._take_back(worker)
        tested = self._kept[0].tested if self._kept else None
        if tested is not None and time.monotonic() - tested > RESEND_S:
            self._take_back(None)
        if not self._workers:
            self._waiting.goes_on(f"a detector to connect to {self._link.endpoint}, with a sink behind it")
        elif not self._kept:
            self._waiting.is_over()
        elif all(worker.silent for worker in self._workers.values()):
            self._waiting.goes_on(f"a detector at frame {self._oldest:,}; it is busy, stuck, or has lost its sink")
        else:
            self._waiting.goes_on(f"the sink to store frame {self._oldest:,}")

    def _lose(self, worker: _Worker) -> None:
        del self._workers[worker.route]
        self._take_back(worker)
        if not self._supervised:
            log.warning("a detector went away; " + ("others go on" if self._workers else "waiting for another"))

    def _take_back(self, worker: _Worker | None) -> None:
        """Queue again all that no other worker holds untested; for a time window, everything."""
        for other in self._workers.values():
            if other is worker or any(map(self._in_time_window, self._kept)):
                other.untested.clear()
        held = {kept for other in self._workers.values() for kept in other.untested}
        again = deque(kept for kept in self._kept if kept not in held)
        self.totals.resent += len(again) - len(self._unassigned)
        for kept in again:
            kept.tested = None
        self._unassigned, self._only = again, None

    def _in_time_window(self, kept: _Kept) -> bool:
        return kept.holds("snapshots") or (kept.holds("cube") and self._earlier_frames > 0)

    def _dispatch(self) -> None:
        while self._unassigned and self._workers:
            kept = self._unassigned[0]
            alone = self._in_time_window(kept) or self._agreed is None
            worker = self._only if alone else None
            worker = worker or min(self._workers.values(), key=lambda peer: (peer.silent, len(peer.untested)))
            shared = len(self._workers) > 1 and kept.holds("cube") and not self._earlier_frames
            if shared and len(worker.untested) >= _SHARED_DEPTH:
                return
            frames = [*(self._history if worker is not self._only else ()), kept.frame]
            if all(self._link.send(self._stamped(frame, shared), worker.route) for frame in frames):
                worker.untested.append(self._unassigned.popleft())
                self._only = worker
            else:
                self._lose(worker)

    def _stamped(self, frame: Frame | End, shared: bool) -> Frame | End:
        if isinstance(frame, End):
            return replace(frame, oldest=self._oldest)
        return replace(frame, oldest=self._oldest, agreed=self._agreed, shared=shared)
