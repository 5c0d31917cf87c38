"""Typed messages to packets and back. This is the one place where they are maps. See docs/protocol.md."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from pipeline.errors import InputError
from pipeline.model.arrays import Floats, Json, Labelled, Rows
from pipeline.model.frame import Frame
from pipeline.model.health import Symptom
from pipeline.model.messages import Agreed, Control, End, Refused, Status, Stored
from pipeline.model.plan import Plan, read_plan
from pipeline.model.result import Result
from pipeline.model.tables import CANDIDATES, HISTOGRAM_BINS, PEAKS, TABLES, Table
from pipeline.model.tails import FIRST_COLUMNS, TAIL_COLUMNS, Undecided
from pipeline.model.validation import validate
from pipeline.stream.wire import BadMessageError, Kind, Packet, pack, unpack

AnyMessage = Frame | Result | Refused | End | Stored | Status | Control
_AXES = {"detector", "doppler", "pulse", "channel", "range", "steering", "snapshot", "element"}
_INPUTS = ("cube", "cut", "secondary")
_ARRAY_KINDS = {"valid": "b", "statistics": "f"} | dict.fromkeys(_INPUTS, "c")


class _ResultMeta(BaseModel, strict=True):
    plan: str
    loss_factor: float
    loss_deciles: list[Annotated[int, Field(ge=0, lt=2**31)]] = Field(min_length=10, max_length=10)
    symptoms: list[Annotated[list[str], Field(min_length=3, max_length=3)]] = Field(default=[], max_length=64)


def encode(message: AnyMessage) -> list[Any]:
    """Return the parts to send, which may share memory with the message's arrays."""
    if isinstance(message, Frame):
        arrays = {name: Labelled(array, message.axes.get(name, ())) for name, array in message.arrays.items()}
        meta = message.meta | _given(shared=message.shared or None, agreed=message.agreed)
        return pack(Packet(message.kind, message.header, meta, arrays))
    kind, meta = _kind_and_meta(message)
    arrays = message.arrays if isinstance(message, Result) else {}
    return pack(Packet(kind, message.header, meta | _given(published=message.published, feed=message.feed), arrays))


def decode(parts: Sequence[bytes | memoryview]) -> AnyMessage:
    """Read a message, or raise a BadMessageError. A result that cannot be stored comes back as its refusal."""
    kind, header, meta, arrays, from_0_1_0 = packet = unpack(parts)
    try:
        agreed = validate(Agreed, meta["agreed"], "meta.agreed") if meta.get("agreed") else None
    except InputError as error:
        refused = Refused(**header, cause=str(error)) if kind in ("cube", "snapshots") else None
        raise BadMessageError(str(error), refused) from None
    published, feed = meta.get("published"), meta.get("feed")
    totals = {} if published is None else meta
    match kind:
        case "cube" | "snapshots":
            values = {name: array.values for name, array in arrays.items()}
            axes = {name: array.axes for name, array in arrays.items()}
            return Frame(
                kind, arrays=values, axes=axes, meta=meta, agreed=agreed, shared=bool(meta.get("shared")), **header
            )
        case "result":
            try:
                return _result(packet)
            except InputError as error:
                return Refused(**header, cause=str(error), published=published, feed=feed)
        case "refused":
            return Refused(**header, cause=meta.get("cause", "no cause was given"))
        case "end":
            counts = {name: meta.get(name) for name in ("first", "sent", "dropped", "resent")}
            return End(**header, **counts, published=published, feed=feed, totals=totals)
        case "stored":
            return Stored(**header, ended=meta.get("ended") is True)
        case "status":
            needs = {name: meta.get(name) for name in ("training", "earlier_frames", "zoned")}
            return Status(
                **header, **needs, from_0_1_0=from_0_1_0, agreed=agreed, published=published, feed=feed, totals=totals
            )
        case "control":
            return Control(**header, changes=meta.get("changes"), config=meta.get("config"))


def kind_of(message: AnyMessage) -> str:
    """Return the protocol's name for a message."""
    return message.kind if isinstance(message, Frame) else type(message).__name__.lower()


def _given(agreed: Agreed | None = None, **values: Any) -> Json:
    values["agreed"] = agreed and agreed.model_dump(exclude_none=True)
    return {key: value for key, value in values.items() if value is not None}


def _kind_and_meta(message: Result | Refused | End | Stored | Status | Control) -> tuple[Kind, Json]:
    match message:
        case Result():
            own = {"plan": message.plan.text, "loss_factor": message.loss_factor, "loss_deciles": message.loss_deciles}
            return "result", message.meta | own | {"symptoms": list(map(list, message.symptoms))}
        case Refused():
            return "refused", {"cause": message.cause}
        case End():
            counts = _given(sent=message.sent, dropped=message.dropped, resent=message.resent, first=message.first)
            return "end", counts | message.totals
        case Stored():
            return "stored", {"ended": message.ended}
        case Status():
            needs = _given(training=message.training, earlier_frames=message.earlier_frames, agreed=message.agreed)
            return "status", needs | _given(zoned=message.zoned) | message.totals
        case Control():
            return "control", _given(changes=message.changes, config=message.config)


def _result(packet: Packet) -> Result:
    """Return the result that a packet holds, if it has all that a sink or a subscriber relies on."""
    own, arrays = validate(_ResultMeta, packet.meta, "result"), packet.arrays
    plan = read_plan(own.plan)
    for name in _ARRAY_KINDS.keys() & arrays.keys():
        values, axes = arrays[name]
        if not (values.dtype.kind == _ARRAY_KINDS[name] and values.ndim and values.size and {*axes} <= _AXES):
            raise InputError(f"the result's {name} is empty, or has the wrong type or axes")
    if "valid" not in arrays or arrays["valid"].values.ndim > 2:
        raise InputError("the result needs an array named valid, of one or two axes")
    counts = arrays["histogram"].values if "histogram" in arrays else None
    if counts is None or counts.dtype.kind != "i" or counts.shape != (len(plan.detectors), HISTOGRAM_BINS):
        raise InputError(f"the result needs an integer histogram of {HISTOGRAM_BINS} bins for each detector")
    undecided = _undecided(arrays, plan) if plan.zoning and "thresholds" not in arrays else None
    if "detections" not in arrays and undecided is None:
        raise InputError("the result needs a table named detections")
    result = Result(
        **packet.header,
        published=packet.meta.get("published"),
        feed=packet.meta.get("feed"),
        plan=plan,
        tables={name: _rows(table, arrays.get(name), plan) for name, table in TABLES.items() if table.result_axis},
        histogram=counts,
        valid=arrays["valid"],
        statistics=arrays.get("statistics"),
        inputs={name: arrays[name] for name in _INPUTS if name in arrays},
        loss_factor=own.loss_factor,
        loss_deciles=own.loss_deciles,
        meta=packet.meta,
        undecided=undecided,
        symptoms=tuple(Symptom(*texts) for texts in own.symptoms),
        thresholds=_thresholds(arrays, plan) if "thresholds" in arrays else None,
    )
    if not _within(result.detections["range"], plan.first_range, result.valid.values.shape[-1]):
        raise InputError("the result has a detection outside its cells")
    return result


def _thresholds(arrays: dict[str, Labelled], plan: Plan) -> Floats:
    """A sink of an earlier release has no range blocks."""
    values = (
        arrays["block_thresholds"].values if "block_thresholds" in arrays else arrays["thresholds"].values[..., None]
    )
    if plan.zoning is None or values.shape != (len(plan.detectors), plan.zoning.count, plan.zoning.blocks):
        raise InputError("the result needs thresholds for each detector, zone and block of its plan")
    return values


def _undecided(arrays: dict[str, Labelled], plan: Plan) -> Undecided:
    """Check all that compiled code will take on trust."""
    if plan.zoning is None or "candidates" not in arrays or "tails" not in arrays:
        raise InputError("a result with zones needs either thresholds, or candidates and tails")
    rows = _rows(CANDIDATES, arrays["candidates"], plan)
    lines, cells = np.atleast_2d(arrays["valid"].values).shape
    zones = -(-(lines if plan.binned else plan.vectors) // plan.zoning.width)
    tails = arrays.get("block_tails", arrays["tails"]).values
    if tails.shape[2:] == (FIRST_COLUMNS,):  # a detector of an earlier release has one block, and fewer counts
        tails = np.pad(tails[:, :, None], [(0, 0), (0, 0), (0, 0), (0, TAIL_COLUMNS - FIRST_COLUMNS)])
    shape = len(plan.detectors), zones, plan.zoning.blocks, TAIL_COLUMNS
    if tails.dtype != np.int32 or tails.shape != shape or zones != plan.zoning.count or tails.min() < 0:
        raise InputError(f"the result needs tails of {TAIL_COLUMNS} int32 counts for each detector, zone and block")
    if not all(
        _within(rows[name], 0, size) for name, size in (("line", lines), ("cell", cells), ("steering", plan.vectors))
    ):
        raise InputError("the result has a candidate outside its tests")
    peaks = _rows(PEAKS, arrays.get("candidate_peaks"), plan)
    if not _within(rows["peak"], -1, len(peaks) + 1):
        raise InputError("the result has a candidate whose peak it lacks")
    return Undecided(rows, tails, peaks)


def _rows(table: Table, sent: Labelled | None, plan: Plan) -> Rows:
    if sent is None:
        return table.empty()
    rows = table.conform(sent.values)
    if "detector" in table.columns and not _within(rows["detector"], 0, len(plan.detectors)):
        raise InputError(f"the result's {table.name} name a detector that its plan lacks")
    return rows


def _within(indices: Rows, first: int, count: int) -> bool:
    return not np.count_nonzero((indices < first) | (indices >= first + count))
