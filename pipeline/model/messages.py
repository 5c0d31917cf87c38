"""What stages tell one another beside frames and results. docs/protocol.md gives their form on the wire."""

from dataclasses import dataclass, field
from typing import Annotated, NamedTuple, TypedDict

from pydantic import BaseModel, Field, JsonValue

from pipeline.model.arrays import Json


class Header(TypedDict):
    """A message's place in its stream, as keywords for the message that answers it."""

    sequence: int
    stream: str
    time_ns: int
    previous: int | None
    oldest: int
    commit: bool


class Addressed:
    """Anything that has the fields of a Header."""

    sequence: int
    stream: str
    time_ns: int
    previous: int | None
    oldest: int
    commit: bool

    @property
    def header(self) -> Header:
        """Those fields."""
        return {
            "sequence": self.sequence,
            "stream": self.stream,
            "time_ns": self.time_ns,
            "previous": self.previous,
            "oldest": self.oldest,
            "commit": self.commit,
        }

    @property
    def nbytes(self) -> int:
        """The size of its arrays."""
        return 0


class Agreed(BaseModel, frozen=True, strict=True, allow_inf_nan=False, extra="allow"):
    """What every worker on a stream must do alike. A source passes it on, with any keys that it does not know.

    `changes` are the settings that a control message changed, and the one with the highest `revision` holds.
    """

    revision: Annotated[int, Field(ge=0, lt=2**62)] = 0
    changes: dict[str, JsonValue] | None = None
    stride: Annotated[int, Field(ge=1, le=64)] | None = None
    bin_stride: Annotated[int, Field(ge=1, le=64)] | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Message(Addressed):
    """The header of every message.

    On a sink's feed to subscribers, `published` counts the results before it, and `feed` names that count.
    """

    sequence: int = 0
    stream: str = ""
    time_ns: int = 0
    previous: int | None = None
    oldest: int = 0
    commit: bool = True
    published: int | None = None
    feed: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Status(Message):
    """A sign of life. A detector's names the frame that it tested last, and gives its K, or 0 for 2N."""

    training: int | None = None
    earlier_frames: int | None = None
    """How many cubes before one it needs in order to test that."""
    zoned: bool | None = None
    """Whether its results will leave the thresholds to the sink."""
    from_0_1_0: bool = False
    """Whether release 0.1.0 sent it."""
    agreed: Agreed | None = None
    totals: Json = field(default_factory=dict)
    """A sink's, as its subscribers are shown them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class End(Message):
    """The end of a stream that began at number `first`, with the source's counts of frames if it gives them."""

    first: int | None = None
    sent: int | None = None
    dropped: int | None = None
    resent: int | None = None
    totals: Json = field(default_factory=dict)
    """A sink's, as its subscribers are shown them."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Refused(Message):
    """Stands for a frame that could not be tested, or answers a change that was not made."""

    cause: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Stored(Message):
    """The sink has committed all of a stream up to and including this number."""

    ended: bool = False


@dataclass(frozen=True, kw_only=True, eq=False)
class Control(Message):
    """A request for `changes` to a detector's settings, or the answer, which has its whole `config`."""

    changes: Json | None = None
    config: Json | None = None


class Gap(NamedTuple):
    """So many numbers of a stream, from `sequence` on, that have no frame. A gap of no `frames` is a remark."""

    stream: str
    sequence: int
    frames: int
    cause: str
