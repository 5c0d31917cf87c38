"""The commands that answer from theory, with no data: threshold and design."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pipeline.cli import options
from pipeline.config.layers import Layer, read_layer, resolve
from pipeline.config.settings import DetectionSettings
from pipeline.config.unused import warn_of_unused
from pipeline.errors import InputError

if TYPE_CHECKING:
    from pipeline.detection.detector import Detector

K = Annotated[
    int | None, typer.Option("--k", "--training", "-k", min=1, help="K, the secondary snapshots (default 2N).")
]


def _print_table(header: list[str], rows: list[list[str]]) -> None:
    from pipeline.analysis.wording import aligned

    print(aligned([header, *rows]))


@options.with_settings(
    "input",
    "frontend",
    *(f"detection.{key}" for key in DetectionSettings.model_fields if key not in ("pfa", "training")),
)
def threshold(
    flags: Layer,
    config: options.ConfigArgument = None,
    recording: Annotated[Path | None, typer.Option(help="A recording like the run's frames, for their shape.")] = None,
    n: Annotated[
        int | None, typer.Option("--n", "-n", min=1, help="N, if no frame's shape is given (default 16).")
    ] = None,
    k: K = None,
    pfa: options.Pfas = None,
    scheduler: options.Scheduler = None,
    as_json: options.Json = False,
) -> None:
    """Print each detector's threshold, or the Pfa of a given one.

    With a run's config and flags, it makes and keeps the calibrations that the run would make at its first frame.
    """
    from pipeline.analysis.wording import threshold_basis
    from pipeline.cluster.batches import using_scheduler
    from pipeline.processing.planning.planner import Planner
    from pipeline.sources.preview import preview

    layers = [read_layer(config), flags, {"detection": {"training": k} if k else {}}]
    defaults, frame = preview(layers, recording, n)
    chosen: list[Layer] = [{"detection": {"pfa": value}} for value in options.numbers("pfa", pfa, float)]
    configs = [resolve(defaults, *layers, choice) for choice in chosen or [{}]]
    warn_of_unused(configs[0], [*layers, *chosen])
    with using_scheduler(scheduler):
        plans = [Planner(config).foreseen(frame) for config in configs]
    rows = [(plan, row) for plan in plans for row in plan.detectors]
    if as_json:
        print(json.dumps([row.model_dump() | {"n": plan.n, "k": plan.k} for plan, row in rows]))
    else:
        table = [
            [row.label, str(plan.n), str(plan.k), f"{row.threshold:.12g}", threshold_basis(row)] for plan, row in rows
        ]
        _print_table(["Detector", "N", "K", "Threshold", "Basis"], table)


@options.with_settings(
    "detection.detector",
    "detection.epsilon",
    "detection.beta",
    "detection.gamma",
    "detection.structure",
    "detection.pfa",
)
def design(
    flags: Layer,
    n: options.N = 16,
    k: K = None,
    pd: Annotated[float, typer.Option(help="The probability of detection wanted.")] = 0.9,
    cos2: Annotated[float, typer.Option(help="The target's whitened cos² to the steering vector.")] = 1.0,
    max_loss_db: Annotated[float, typer.Option(help="The matched loss against Kelly's that epsilon may cost.")] = 0.1,
    as_json: options.Json = False,
) -> None:
    """Print the SNR that a Pd needs, the loss against a known covariance, and the largest affordable epsilon."""
    from pipeline.detection.detectors.classical import Kelly
    from pipeline.detection.detectors.persymmetric import structured
    from pipeline.detection.theory.design import known_covariance_snr_db, largest_epsilon, needed_snr_db
    from pipeline.processing.planning.choices import choose

    settings = resolve(flags).detection
    size: dict[str, Any] = {"pfa": settings.pfa, "n": n, "k": k or 2 * n}
    structure = settings.structure or "none"
    known = known_covariance_snr_db(pd, cos2, pfa=settings.pfa)
    adaptable = (2 * size["k"] if structure == "persymmetric" else size["k"]) >= n
    kelly = needed_snr_db(structured(Kelly(), structure), pd, cos2, **size) if adaptable else math.inf
    rows = []
    for choice in choose(settings):
        if choice.threshold is not None:
            raise InputError("design works from pfa, not a threshold; `cfarstream threshold` gives a threshold's Pfa")
        snr_db = needed_snr_db(choice.detector, pd, cos2, **size)
        figures = {"snr_db": snr_db, "loss_db": snr_db - known, "loss_against_kelly_db": snr_db - kelly}
        rows.append(
            {"label": choice.label, "note": _design_note(choice.detector)}
            | {name: _finite(value) for name, value in figures.items()}
        )
    epsilon = largest_epsilon(max_loss_db, pd, **size, structure=structure) if adaptable else None
    answer = size | {"pd": pd, "cos2": cos2, "known_covariance_snr_db": _finite(known), "detectors": rows}
    answer |= {"max_loss_db": max_loss_db, "largest_epsilon": "any" if epsilon == math.inf else epsilon}
    if as_json:
        print(json.dumps(answer))
    else:
        _print_design(answer, adaptable)


def _design_note(detector: "Detector") -> str:
    """Say what SNR and cos2 mean, where that is not the usual."""
    traits = detector.traits
    if not traits.adapts:
        return "for the SNR at the fixed beam's output; only in white noise is that the others' SNR"
    if traits.cells > 1:
        return f"for the SNR summed over its {traits.cells} cells"
    return "for a cos2 between the target and the whole subspace" if traits.rank > 1 else ""


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _print_design(answer: dict[str, Any], adaptable: bool) -> None:
    def decibels(value: float | None, absent: str = "-") -> str:
        return absent if value is None else f"{value:.2f} dB"

    print("Pd {pd:g} at Pfa {pfa:g}, N = {n}, K = {k}, cos2 = {cos2:g}, for a steady target\n".format(**answer))
    table = [["known covariance", decibels(answer["known_covariance_snr_db"], "never"), "", ""]]
    table += [
        [
            row["label"],
            decibels(row["snr_db"], "never"),
            decibels(row["loss_db"]),
            decibels(row["loss_against_kelly_db"]),
        ]
        for row in answer["detectors"]
    ]
    _print_table(["Detector", "SNR needed", "Loss against known covariance", "Against Kelly"], table)
    for row in answer["detectors"]:
        if row["note"]:
            print(f"The figures of {row['label']} are {row['note']}.")
    if not adaptable:
        return
    epsilon = answer["largest_epsilon"]
    found = f"{epsilon:.4g}" if isinstance(epsilon, float) else epsilon or "none, not even 0"
    print(f"\nLargest epsilon whose matched loss against Kelly is within {answer['max_loss_db']:g} dB: {found}")
