"""The file of thresholds that `cfarstream calibrate` measures at one site, for --thresholds."""

import hashlib
import json
import math
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Complexes, Floats, Json
from pipeline.model.names import real_path
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tails import Zoning
from pipeline.recordings.opening import naming_damage

SITE_VERSION = 1
# The settings that shape the statistic's tail. The radar's parameters only label the results.
_DETECTION = (
    "mode",
    "training",
    "guard",
    "stride",
    "estimator",
    "train_frames",
    "frame_stride",
    "train_bins",
    "bin_stride",
    "pfa",
)
_FRONTEND: tuple[str, ...] = ("as_int16", "compress", "range_taper", "doppler_taper", "select", "steps")
_FRONTEND += ("adc_bits", "real_input", "transmitters", "remove_dc", "remove_static")


class Site(NamedTuple):
    """The `plan` under which so many `frames` were measured, a digest of its `bank`, and x (detector, zone)."""

    plan: Plan
    bank: str
    frames: int
    x: Floats


def bank_digest(vectors: Complexes) -> str:
    """Return a digest that does not depend on the vectors' last bits."""
    return hashlib.sha256((np.round(vectors * 1e4 * math.e) + 0.0).tobytes()).hexdigest()[:32]


def write_site(path: Path, site: Site, thresholds: Floats, source: Json) -> None:
    """Write the file. The `thresholds` (detector, zone) and the `source` are there for people to read."""
    with h5py.File(path, "w") as file:
        file.attrs.update(site_version=SITE_VERSION, plan=site.plan.text, bank=site.bank, frames=site.frames)
        file.attrs["source"] = json.dumps(source)
        for name, values in (("thresholds", thresholds), ("exact_pfa", np.exp(-site.x))):
            for dimension, label in zip(file.create_dataset(name, data=values).dims, ("detector", "zone"), strict=True):
                dimension.label = label


def read_site(path: Path) -> Site:
    """Read the file, or say what is wrong with it."""
    if not (path := real_path(path)).is_file():
        raise InputError(f"thresholds {path}: no such file")
    foreign = InputError(f"thresholds {path} is not a file from `cfarstream calibrate`")
    if not h5py.is_hdf5(path):
        raise foreign
    with naming_damage(path, "thresholds"), h5py.File(path) as file:
        if "site_version" not in file.attrs:
            raise foreign
        if (version := file.attrs["site_version"]) > SITE_VERSION:
            raise InputError(
                f"thresholds {path} has version {version}, and this release reads {SITE_VERSION}; upgrade it"
            )
        plan, pfa = read_plan(file.attrs["plan"]), file["exact_pfa"][:]
        if plan.zoning is None or pfa.shape != (len(plan.detectors), plan.zoning.count) or not (pfa > 0).all():
            raise ValueError("exact_pfa needs a probability for each detector and zone")
        # The logarithm's rounding must not raise a threshold that was not raised.
        design = np.array([[row.pfa] for row in plan.detectors], float)
        x = np.where(pfa < design * (1 - 1e-9), -np.log(pfa), 0.0)
        return Site(plan, str(file.attrs["bank"]), int(file.attrs["frames"]), x)


def with_site(zoning: Zoning, plan: Plan, vectors: Complexes, site: Site, path: Path) -> Zoning:
    """Give a plan's zones the site's thresholds, or refuse settings that these were not measured under."""

    def facts(one: Plan) -> Json:
        frontend = {key: one.config["frontend"].get(key) for key in _FRONTEND}
        return (
            {key: one.setting(key) for key in _DETECTION}
            | frontend
            | {"input": one.input, "hop": one.hop, "bins": one.bins}
            | (one.tested.model_dump() if one.tested else {})
        )

    def refuse(what: str) -> InputError:
        return InputError(f"thresholds {path} were measured {what}; use the same settings, or calibrate again")

    theirs, labels = facts(site.plan), [row.label for row in site.plan.detectors]
    for key, value in facts(plan).items():
        if theirs.get(key) != value:
            raise refuse(f"with {key} = {theirs.get(key)}, not {value}")
    if bank_digest(vectors) != site.bank:
        given = [f"{key} = {value}" for key in ("dopplers", "angles", "steering") if (value := site.plan.setting(key))]
        raise refuse(f"with other steering vectors ({', '.join(given) or 'the default bank'})")
    for row in plan.detectors:
        if row.label not in labels:
            raise refuse(f"for detector {','.join(labels)}, not {row.label}")
    x = [np.maximum(site.x[labels.index(row.label)], -math.log(row.pfa or 1)).tolist() for row in plan.detectors]
    return zoning.model_copy(update={"site": x, "site_frames": site.frames})
