"""The page of Pd curves that `cfarstream tune` can write."""

import matplotlib
from matplotlib.figure import Figure

from pipeline.report import figures
from pipeline.report.markup import captioned, document, png_of, table, tag
from pipeline.tuning.outcome import Candidate, Tuning

_DASHES = {"sample": ":", "normalised": "--"}


def _curves(tuning: Tuning, shown: list[Candidate]) -> Figure:
    figure = Figure((10.5, 7.5), figures.DPI, layout="constrained")
    colours = list(dict.fromkeys(candidate.detector for candidate in tuning.candidates))
    for axes, case in zip(figure.subplots(2, 2, sharex=True, sharey=True).ravel(), tuning.best.curves, strict=True):
        for candidate in shown:
            colour, width = f"C{colours.index(candidate.detector) % 10}", 2.5 if candidate is tuning.best else 1.3
            axes.plot(
                tuning.snrs_db,
                candidate.curves[case],
                _DASHES.get(candidate.estimator, "-"),
                color=colour,
                linewidth=width,
                label=candidate.name[:60],
            )
        axes.axhline(tuning.pd, color="black", linewidth=0.6)
        axes.set(title=case.capitalize(), xlabel="SNR (dB)", ylabel="Pd", ylim=(-0.02, 1.02))
        axes.label_outer()
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize=9)
    return figure


def tuning_page(tuning: Tuning, name: str) -> str:
    """Return the page for a recording of that `name`."""
    best_of_each = {(candidate.detector, candidate.estimator): candidate for candidate in reversed(tuning.candidates)}
    shown = [
        candidate
        for candidate in tuning.candidates
        if best_of_each[candidate.detector, candidate.estimator] is candidate
    ]
    with matplotlib.rc_context(figures.STYLE):
        png = png_of(_curves(tuning, shown[: figures.MOST_DETECTORS]))
    title, (header, *rows) = f"cfarstream tune: {name}", tuning.table()
    body = [
        tag("h1", title),
        f"<section id=verdict class={'good' if tuning.decisive and tuning.best.holds_pfa else 'bad'}>",
        *(tag("p", note) for note in tuning.notes),
        "</section>",
        captioned("pd", png, f"Each detector and estimator at its best K, at a measured Pfa of {tuning.pfa:g}."),
        tag("p", tuning.heading),
        table(header, rows),
    ]
    return document(title, "\n".join(body))
