"""The file of thresholds that `cfarstream calibrate` measures at one site, for --thresholds."""

import json
import logging
import math
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np

from pipeline.errors import InputError
from pipeline.model.arrays import Floats, Json
from pipeline.model.identity import BANK, difference
from pipeline.model.names import real_path
from pipeline.model.plan import Plan, read_plan
from pipeline.model.tails import Zoning
from pipeline.recordings.opening import naming_damage

log = logging.getLogger(__name__)

SITE_VERSION = 1
_AXES = "detector", "zone", "block"
_BANK_KEYS = "dopplers", "angles", "elevations", "doppler_aliases", "steering"
_ROUNDING = 1e-9


class Site(NamedTuple):
    """The `plan` under which so many `frames` were measured, and x (detector, zone, block)."""

    plan: Plan
    frames: int
    x: Floats


def write_site(path: Path, site: Site, thresholds: Floats, source: Json) -> None:
    """Write the file. The `thresholds` (detector, zone, block) and the `source` are there for people to read.

    A release that has no range blocks reads each zone's highest threshold.
    """
    with h5py.File(path, "w") as file:
        file.attrs.update(
            site_version=SITE_VERSION, plan=site.plan.text, bank=site.plan.digests[BANK], frames=site.frames
        )
        file.attrs["source"] = json.dumps(source)
        for name, values in (
            ("thresholds", thresholds.max(axis=2)),
            ("exact_pfa", np.exp(-site.x.max(axis=2))),
            ("block_thresholds", thresholds),
            ("block_exact_pfa", np.exp(-site.x)),
        ):
            for dimension, label in zip(file.create_dataset(name, data=values).dims, _AXES, strict=False):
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
        plan, pfa = read_plan(file.attrs["plan"]), file["exact_pfa"][:][..., None]
        if plan.zoning and plan.zoning.blocks > 1:
            pfa = file["block_exact_pfa"][:]
        shape = plan.zoning and (len(plan.detectors), plan.zoning.count, plan.zoning.blocks)
        if pfa.shape != shape or not (pfa > 0).all():
            raise ValueError("exact_pfa needs a probability for each detector and zone")
        # The logarithm's rounding must not raise a threshold that was not raised.
        design = np.array([[[row.pfa]] for row in plan.detectors], float)
        x = np.where(pfa < design * (1 - _ROUNDING), -np.log(pfa), 0.0)
        return Site(plan.changed(digests=plan.digests | {BANK: str(file.attrs["bank"])}), int(file.attrs["frames"]), x)


def with_site(zoning: Zoning, plan: Plan, site: Site, path: Path) -> Zoning:
    """Give a plan's zones the site's thresholds, or refuse settings that these were not measured under.

    They are kept on the scale x, so they serve a frame that has lost rank too.
    """

    def refuse(what: str) -> InputError:
        return InputError(f"thresholds {path} were measured {what}; use the same settings, or calibrate again")

    if found := difference(site.plan, plan, ignoring=("detectors", "lost dimensions")):
        if found.fact == BANK:
            given = [f"{key} = {site.plan.setting(key)}" for key in _BANK_KEYS if site.plan.setting(key)]
            raise refuse(f"with other steering vectors ({', '.join(given) or 'the default bank'})")
        if found.fact in plan.digests:
            raise refuse(f"with another {found.fact}")
        raise refuse(f"with {found.fact} = {found.first}, not {found.second}")
    if site.plan.setting("pfa") != plan.setting("pfa"):
        raise refuse(f"with pfa = {site.plan.setting('pfa')}, not {plan.setting('pfa')}")
    for key in sorted(plan.digests.keys() - site.plan.digests.keys()):
        if (theirs := site.plan.config["frontend"].get(key)) != plan.config["frontend"].get(key):
            log.warning("thresholds %s do not record the contents of their %s, which was %s", path, key, theirs)
    labels = [row.label for row in site.plan.detectors]
    for row in plan.detectors:
        if row.label not in labels:
            raise refuse(f"for detector {','.join(labels)}, not {row.label}")
    x = np.array([np.maximum(site.x[labels.index(row.label)], -math.log(row.pfa or 1)) for row in plan.detectors])
    update = {"site": x.max(axis=2).tolist(), "site_frames": site.frames}
    if (measured := site.plan.zoning) and (measured.blocks > 1 or not zoning.follows):
        update |= {"blocks": measured.blocks, "block_cells": measured.block_cells, "site_blocks": x.tolist()}
    return zoning.model_copy(update=update)
