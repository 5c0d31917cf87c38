"""The steering grids that suit an array: no finer than gains anything. docs/preset.md gives the measurements."""

from pipeline.frontend.bank import beamwidths
from pipeline.model.arrays import Floats

# Steering vectors to a beamwidth. A target between two then loses at most 0.06 dB, or 0.2 dB in a large or joint bank.
_DENSE, _SPARSE, _LARGE_BANK = 8, 4, 64
# In two dimensions a finer grid gains under 0.1 dB at equal false peaks, since its threshold must rise too.
_PLANAR, _FEWEST_PLANAR = 2.5, 8
# An array of two rows that is so many times wider than high looks along the horizon. These elevations reach 35 degrees.
_WIDE, _NEAR_THE_HORIZON = 3, "-0.167,0,0.167"


def line_grid(places: Floats, sparse: bool) -> str | None:
    """Return the grid for pulses, or a line of elements, at these `places`; None if there is only one place."""
    if (span := beamwidths(places)) == 1:
        return None
    return f"grid:{_SPARSE * span if sparse else max(min(_DENSE * span, _LARGE_BANK), _SPARSE * span)}"


def array_grids(places: dict[str, Floats], sparse: bool) -> dict[str, str | None]:
    """Return `angles` and `elevations` for an array with these `places`. The peak finder refines what they find."""
    if len(places) == 1:
        return {f"{name}s": line_grid(positions, sparse) for name, positions in places.items()}
    spans = {name: beamwidths(positions) for name, positions in places.items()}
    # A multiple of 4 puts vectors at 0 and at a quarter of a cycle.
    sizes = {name: max(int(_PLANAR * span / 4) * 4, _FEWEST_PLANAR) for name, span in spans.items()}
    grids: dict[str, str | None] = {f"{name}s": f"grid:{size}" for name, size in sizes.items()}
    if spans["elevation"] == 2 and spans["angle"] >= _WIDE * 2:
        grids["elevations"] = _NEAR_THE_HORIZON
    return grids
