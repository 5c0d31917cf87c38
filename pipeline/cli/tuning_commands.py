"""The commands that choose thresholds, settings and channel factors from a recording."""

import cmath
import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

import typer

from pipeline.cli import options
from pipeline.config.layers import Layer, read_layer, resolve
from pipeline.config.settings import DetectionSettings, FrontendSettings
from pipeline.config.unused import warn_of_unused
from pipeline.errors import InputError

_NOT_MEASURED = ("threshold", "thresholds", "cfar")
_READING = "input", "frontend", "stream.frames"
_NOT_FOR_A_REFLECTOR = "calibration", "remove_static", "doppler_taper", "select", "mount"
_ARRAY_KEYS = [f"frontend.{key}" for key in FrontendSettings.model_fields if key not in _NOT_FOR_A_REFLECTOR]


def _detection_keys(*left_out: str) -> list[str]:
    return [f"detection.{key}" for key in DetectionSettings.model_fields if key not in (*_NOT_MEASURED, *left_out)]


@options.with_settings(*_READING, *_detection_keys())
def calibrate(
    flags: Layer,
    files: options.Files,
    out: Annotated[Path, typer.Option(help="The file of thresholds to write, for --thresholds.")],
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure thresholds on recordings, for later runs with the same settings."""
    from pipeline.analysis.wording import raised_text
    from pipeline.runfile.outputs import writing
    from pipeline.sources.files import file_source
    from pipeline.tuning.site_calibration import calibrate_site

    layers = [read_layer(config), flags]
    source = file_source(files, layers)
    source.require_sendable()
    settings = resolve(source.defaults, *layers, {"detection": {"thresholds": None}})
    warn_of_unused(settings, layers)
    with writing(out, overwrite, [config, *source.files, *settings.named_files]) as draft:
        site, cells, found = calibrate_site(source, settings, draft)
    if as_json:
        rows = [row.model_dump() | {"measured": asdict(raised)} for row, raised in found]
        print(json.dumps({"file": str(out), "frames": site.frames, "cells": cells, "detectors": rows}))
        return
    print(f"{out}: thresholds for Pfa {found[0][0].pfa:g}, from {cells:,} cells in {site.frames:,} frames")
    for row, raised in found:
        print(f"{row.label}: {row.threshold:.6g} from theory; {raised_text(raised, 'zones')}")


@options.with_settings("input", *_ARRAY_KEYS, "stream.frames")
def calibrate_array(
    flags: Layer,
    files: options.Files,
    reflector: Annotated[
        str,
        typer.Option(help="Its range, as in 2.5m, or 26 for a cell; and then any azimuth and elevation in degrees."),
    ],
    out: Annotated[Path, typer.Option(help="The .npy file to write, for --calibration.")],
    config: options.ConfigOption = None,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Measure the channels' gains and phases, and the range bias, from a recording of one fixed reflector."""
    from pipeline.recordings.array_files import calibration_bytes
    from pipeline.runfile.outputs import writing
    from pipeline.sources.files import file_source
    from pipeline.tuning import array_calibration

    layers, stated = [read_layer(config), flags], array_calibration.Reflector.parse(reflector)
    if out.suffix.lower() != ".npy":
        raise InputError(f"--out is {out}; give a name that ends in .npy")
    # The config may already name the file that this writes.
    layers.append({"frontend": {"calibration": None}})
    source = file_source(files, layers)
    source.require_sendable()
    settings = resolve(source.defaults, *layers)
    with writing(out, overwrite, [config, *source.files, *settings.named_files]) as draft:
        found = array_calibration.calibrate_array(source, settings, stated)
        draft.write_bytes(calibration_bytes(found.factors, found.range_bias_m))
    gains = [(20 * math.log10(abs(factor)), math.degrees(cmath.phase(factor))) for factor in found.factors.tolist()]
    if as_json:
        factors = [{"gain_db": gain, "phase_deg": phase} for gain, phase in gains]
        print(json.dumps({"file": str(out), **found._asdict(), "factors": factors}))
        return
    print(
        f"{out}: from the echo in range cell {found.cell:.2f}, with {found.snr_db:.0f} dB over {found.frames:,} frames"
    )
    if stated.in_metres:
        print(f"Range bias: {found.range_bias_m:.3f} m, which --calibration takes off every range")
    for channel, (gain, phase) in enumerate(gains):
        print(f"Channel {channel}: {gain:+.2f} dB, {phase:+.1f} degrees")


@options.with_settings(*_READING, *_detection_keys("estimator", "training", "hop"))
def tune(
    flags: Layer,
    files: options.Files,
    out: Annotated[Path | None, typer.Option(help="The config file to write, with the best settings.")] = None,
    report: Annotated[Path | None, typer.Option(help="An HTML page of Pd curves to write.")] = None,
    config: options.ConfigOption = None,
    estimator: Annotated[list[str] | None, typer.Option(help="The estimators to compare (default: all three).")] = None,
    training: Annotated[list[str] | None, typer.Option(help="The values of K to compare (default 1.5N,2N,4N).")] = None,
    hop: Annotated[list[str] | None, typer.Option(help="The hops to compare, as in 1,8 (default: one).")] = None,
    pd: Annotated[float, typer.Option(help="The probability of detection to reach.")] = 0.9,
    cos2: Annotated[float, typer.Option(help="A mismatched target's whitened cos² to the steering vector.")] = 0.8,
    target_cells: Annotated[int, typer.Option(min=1, help="The range cells that each added target covers.")] = 1,
    rank_by: Annotated[
        Literal["all", "alone", "matched", "mismatched", "pairs"],
        typer.Option(help="The targets that decide the ranking."),
    ] = "all",
    seed: Annotated[int, typer.Option(min=0, help="The seed of the added targets.")] = 0,
    overwrite: options.Overwrite = False,
    as_json: options.Json = False,
) -> None:
    """Add targets to recordings, and rank detectors, estimators and windows by the SNR needed at one measured Pfa.

    It compares robust, kelly, amf and ace with the baseline of ca-cfar and os-cfar, unless --detector lists others.
    """
    from pipeline.api import tune as tuning
    from pipeline.runfile.outputs import check_output, writing
    from pipeline.sources.files import file_source

    layer = read_layer(config)
    source = file_source(files, [layer, flags])
    source.require_sendable()
    inputs = [config, *source.files, *resolve(source.defaults, layer, flags).named_files]
    if out and report and out.resolve() == report.resolve():
        raise InputError("--out and --report name the same file")
    for path in filter(None, (out, report)):
        check_output(path, overwrite, inputs)
    found = tuning.tune(
        source,
        layer,
        estimator=estimator,
        training=options.numbers("training", training, int) or None,
        hop=options.numbers("hop", hop, int) or None,
        pd=pd,
        cos2=cos2,
        target_cells=target_cells,
        rank_by=rank_by,
        seed=seed,
        **{key: value for section in flags.values() for key, value in section.items()},
    )
    print(json.dumps(found.as_json()) if as_json else found)
    if out:
        found.write_config(out, overwrite)
    if report:
        from pipeline.report.tuning_page import tuning_page

        with writing(report, overwrite, inputs) as draft:
            draft.write_text(tuning_page(found, files[0].name), encoding="utf-8", errors="replace")
