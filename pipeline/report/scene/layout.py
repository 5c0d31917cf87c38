"""Which views of a scene a run's measurements allow, and in which units."""

from dataclasses import asdict, dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pipeline.model.arrays import Json
from pipeline.model.mount import Mount
from pipeline.model.plan import Plan
from pipeline.report.numbers import decimals_for

MOVER_COLOURS = ("#0b6fc2", "#e06a00", "#14934a", "#c2278f", "#7448c9", "#009aa8", "#a88400", "#d42a2a")
KIND_COLOURS = {"moving": MOVER_COLOURS[0], "unknown": "#667489", "fixed": "#39414d", "leakage": "#8c6d55"}
"""In the order in which tracks matter. Only movers have colours of their own."""
KINDS = tuple(KIND_COLOURS)
COLOURS = (*MOVER_COLOURS, *KIND_COLOURS.values())
LOOSE_COLOUR = "#9aa3af"
"""Of the peaks that belong to no track."""

# A view spans at least so much, so that the noise on a still object does not look like motion.
_LEAST_CELLS, _LEAST_CYCLES = 16, 0.1
_STEPS_IN_LEAST_SPAN = 200


@dataclass(frozen=True)
class Quantity:
    """What an axis shows: a `column` that both peaks and tracks have."""

    column: str
    label: str
    least_span: float
    centred: bool = False
    """Whether zero belongs in the middle."""

    @property
    def decimals(self) -> int:
        """How many are worth drawing."""
        return decimals_for(self.least_span / _STEPS_IN_LEAST_SPAN)


class View(NamedTuple):
    """One picture. `across` and `up` are the names of quantities, or "time"."""

    name: str
    title: str
    across: str
    up: str

    @property
    def in_space(self) -> bool:
        """Whether both axes are places in metres. They then have equal scales, and the sensor is marked."""
        return self.across in ("x", "y")


SPEED = View("speed-time", "Speed against time", "time", "rate")


@dataclass(frozen=True)
class SceneLayout:
    """The quantities that a plan measures, by name."""

    quantities: dict[str, Quantity]
    mount: Mount
    timed: bool
    """Whether time is in seconds. Otherwise it is the frame's number."""

    @staticmethod
    @lru_cache(maxsize=8)
    def of(plan: Plan, timed: bool) -> "SceneLayout":
        """Return the layout for the frames of a `plan`."""
        units, aims = plan.units, plan.bank | {name: np.array(values) for name, values in plan.bank_aims.items()}
        measured = {name for name, values in aims.items() if np.isfinite(values).any()}
        metres = abs(units.metres_a_cell or 0) * _LEAST_CELLS
        known = {"range": Quantity("range", "Range (cell)", _LEAST_CELLS)}
        if metres:
            known["range"] = Quantity("range_m", "Range (m)", metres)
        if "doppler" in measured or plan.binned:
            known["rate"] = Quantity("doppler", "Doppler (cycles per pulse)", _LEAST_CYCLES, centred=True)
            if speed := abs(units.speed_a_cycle or 0):
                known["rate"] = Quantity("range_rate_m_s", "Range rate (m/s)", speed * _LEAST_CYCLES, centred=True)
        if "angle" in measured and units.sine_a_cycle and metres:
            known["x"] = Quantity("x_m", "x, to the right (m)", metres)
            known["y"] = Quantity("y_m", "y, ahead (m)", metres)
            if "elevation" in measured:
                known["z"] = Quantity("z_m", "z, up (m)", metres)
        elif "angle" in measured and units.sine_a_cycle:
            known["angle"] = Quantity("azimuth_deg", "Azimuth, to the right (degrees)", 90, centred=True)
        elif "angle" in measured:
            known["angle"] = Quantity("angle", "Angle, to the right (cycles per element)", 1, centred=True)
        return SceneLayout(known, _mount_of(plan), timed)

    def shares_axes(self, other: "SceneLayout") -> bool:
        """Return whether the frames of both can be drawn in the same views."""
        first, second = ([quantity.column for quantity in layout.quantities.values()] for layout in (self, other))
        return first == second and self.mount == other.mount

    @property
    def sensor(self) -> dict[str, float]:
        """The sensor's x, y and z."""
        return dict(zip("xyz", self.mount.place.tolist(), strict=True))

    @property
    def boresight(self) -> dict[str, float]:
        """The way that it looks, as a unit vector."""
        return dict(zip("xyz", self.mount.rotation[:, 1].tolist(), strict=True))

    def views(self, one_frame: bool) -> list[View]:
        """Return the two best views of places, the better first, and then that of speed. One frame has no history."""
        along = "x" if abs(self.boresight["x"]) > abs(self.boresight["y"]) + 1e-9 else "y"
        spatial = [
            View("plan-view", "Plan view", "x", "y"),
            View("height-view", "Height", along, "z"),
            View("scene-angle", "Range against angle", "angle", "range"),
        ]
        doppler = View("scene-doppler", "Range against speed", "rate", "range")
        history = View("scene-time", "Range against time", "time", "range")
        known = set(self.quantities) if one_frame else {"time", *self.quantities}
        ranked = [*spatial, doppler, history] if known & {"x", "angle"} else [history, doppler]
        views = [view for view in ranked if {view.across, view.up} <= known][:2] or [history]
        return [*views, SPEED] if {SPEED.across, SPEED.up} <= known else views

    def label(self, name: str) -> str:
        """Return the title of an axis."""
        if name == "time":
            return "Time (s)" if self.timed else "Frame"
        return self.quantities[name].label

    @property
    def remark(self) -> str:
        """Where the sensor is, or why there is no plan view."""
        if "angle" in self.quantities:
            return "A plan view needs the radar's parameters, for metres and degrees."
        if "x" not in self.quantities:
            return "This run measures no angle, so it has no plan view."
        if self.mount == Mount():
            return "The sensor is at the origin, and looks along y."
        parts = (
            f"{name} {value:g}{'°' if name in ('pitch', 'yaw', 'roll') else ' m'}"
            for name, value in self.mount._asdict().items()
            if value
        )
        return f"The sensor's mount: {', '.join(parts)}."

    def as_json(self, one_frame: bool) -> Json:
        """Return what scene.js needs to know."""
        return {
            "quantities": {name: asdict(quantity) for name, quantity in self.quantities.items()},
            "labels": {name: self.label(name) for name in ("time", *self.quantities)},
            "views": [view._asdict() | {"in_space": view.in_space} for view in self.views(one_frame)],
            "sensor": self.sensor,
            "boresight": self.boresight,
            "timed": self.timed,
            "remark": self.remark,
            "kinds": KINDS,
            "colours": COLOURS,
            "loose_colour": LOOSE_COLOUR,
        }


def _mount_of(plan: Plan) -> Mount:
    text = plan.config.get("frontend", {}).get("mount")
    try:
        return Mount.parse(text if isinstance(text, str) else None)
    except ValueError:  # the plan may be a peer's, of another release
        return Mount()
