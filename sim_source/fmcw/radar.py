"""What the simulator must know of an FMCW radar whose transmitters take turns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.config.layers import Layer, Suggested
from pipeline.errors import InputError
from pipeline.frontend.layouts import Layout
from pipeline.frontend.units import LIGHT_M_S
from pipeline.model.arrays import Floats
from pipeline.recordings.boards.defaults import fmcw_layer
from pipeline.recordings.boards.ti import TiConfig
from pipeline.recordings.boards.ti_array import ti_array

_TX_MASKS = (1, 4, 2)
_CARRIER, _SAMPLED_S, _CHIRP_S, _FRAME_S = 77.978e9, 51.2e-6, 80e-6, 0.1


@dataclass(frozen=True)
class Radar:
    """A frame has `loops` turns of all the `transmitters`. `places` are the virtual channels', in half wavelengths."""

    loops: int
    transmitters: int
    places: tuple[float, ...]
    samples: int
    cells: int
    """The range cells that can hold an echo."""
    frontend: dict[str, Any]
    """The [frontend] settings that describe its frames."""
    layout: Layout | None = None
    """A board's. Scenes are level with the radar, so only its signs change the samples."""

    @classmethod
    def of_board(cls, board: TiConfig) -> "Radar":
        """Describe a TI board."""
        if (layout := board.array.layout) is None:
            raise InputError("the simulator does not know where this board's antennas are")
        if board.phase_code or board.loop_s:
            raise InputError("the simulator's transmitters take even turns; it has no phase codes and no bursts")
        frontend = board.settings()["frontend"]
        frontend.pop("adc_bits", None)  # a simulated cube is not packed into words
        cells = board.samples // 2 if board.image_band or board.layout == "real" else board.samples
        places = tuple(-complex(place).real for place in layout.places)
        return cls(board.loops, len(board.masks), places, board.samples, cells, frontend, layout)

    @property
    def shape(self) -> tuple[int, int, int]:
        """That of a frame: (chirp, receiver, sample)."""
        return self.loops * self.transmitters, len(self.places) // self.transmitters, self.samples

    @property
    def signs(self) -> Floats:
        """Each channel's, as (chirp, receiver, 1)."""
        signs = np.array(self.layout.signs if self.layout else [1] * len(self.places), float)
        return np.tile(signs.reshape(self.transmitters, -1, 1), (self.loops, 1, 1))

    @property
    def real(self) -> bool:
        """Whether it samples I alone."""
        return bool(self.frontend.get("real_input"))

    @property
    def beamwidth(self) -> float:
        """In cycles per element."""
        return 1 / (max(self.places) - min(self.places) + 1)

    @property
    def sweeps_down(self) -> bool:
        """Whether its echoes beat at negative frequencies."""
        return bool(self.frontend.get("chirp_bandwidth", 0) < 0)

    @property
    def metres_per_cell(self) -> float:
        """The range resolution."""
        return float(LIGHT_M_S / abs(self.frontend["chirp_bandwidth"]) / 2)

    @property
    def cells_per_cycle(self) -> float:
        """How far an object moves while its echo's phase turns once: half a wavelength, in range cells."""
        return float(abs(self.frontend["chirp_bandwidth"]) / self.frontend["carrier"])

    @property
    def loop_s(self) -> float:
        """The time from one turn of the transmitters to the next."""
        return float(self.transmitters / self.frontend["prf"])

    @property
    def frame_period_loops(self) -> float:
        """The time from one frame to the next, in loops."""
        return float(self.frontend["frame_period"] * self.frontend["prf"] / self.transmitters)

    def suggested(self) -> Layer:
        """Return its description, with the processing that --ti-config suggests."""
        layer = fmcw_layer(self.loops, len(self.places), self.cells, {}, self.layout)
        return Suggested(frontend=self.frontend | layer["frontend"], detection=layer["detection"])


def sized_board(transmitters: int, receivers: int, loops: int, samples: int) -> TiConfig:
    """Return an xWR18xx at 77 GHz with these sizes. Its range cells are 9.8 cm, and it sends ten frames per second."""
    masks = _TX_MASKS[:transmitters]
    return TiConfig(
        samples=samples,
        loops=loops,
        masks=masks,
        receivers=tuple(range(receivers)),
        layout="qqii",
        lanes=2,
        bits=16,
        image_band=False,
        sample_rate=samples / _SAMPLED_S,
        slope=30e12,
        carrier=_CARRIER,
        chirp_s=_CHIRP_S,
        frame_s=max(_FRAME_S, loops * transmitters * _CHIRP_S),
        array=ti_array({}, "xwr18xx", masks, range(receivers), _CARRIER),
    )
