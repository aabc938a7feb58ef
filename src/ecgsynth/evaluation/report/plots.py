"""The plots of the HTML report. `reference_name` is what a plot calls the reference: "real", if it is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from torch import Tensor

from ecgsynth.core.leads import LEADS
from ecgsynth.evaluation.features import RecordFeatures
from ecgsynth.evaluation.metric_info import METRIC_INFO
from ecgsynth.evaluation.metrics.signals import BANDS_HZ
from ecgsynth.evaluation.scoring import COMPARED_QUANTITIES
from ecgsynth.plotting.paper import describe, plot

_REFERENCE_COLOUR, _GENERATED_COLOUR = "#777777", "#c8401e"


def side_by_side(scored: RecordFeatures, reference: RecordFeatures, captions: Sequence[str]) -> Figure:
    """The first records of both sets, the reference on the left. `captions` names the left and the right."""
    pairs = list(zip(reference.first_records, scored.first_records, strict=False))
    titles = [f"{kind}  {describe(r)}" for pair in pairs for kind, r in zip(captions, pair, strict=True)]
    return plot([record for pair in pairs for record in pair], titles=titles)


def distributions(scored: RecordFeatures, reference: RecordFeatures, reference_name: str) -> Figure:
    panels = {
        METRIC_INFO[name].title: (reference.measured(name), scored.measured(name)) for name in COMPARED_QUANTITIES
    }
    return histograms(panels, reference_name)


def power(scored: RecordFeatures, reference: RecordFeatures, reference_name: str) -> Figure:
    real, generated = reference.power.values(), scored.power.values()
    panels = {f"{a}–{b} Hz, dB re 1 mV²": (real[:, k], generated[:, k]) for k, (a, b) in enumerate(BANDS_HZ)}
    return histograms(panels, reference_name)


def histograms(panels: Mapping[str, tuple[Tensor, Tensor]], reference_name: str) -> Figure:
    """One panel per title, from the values of the reference and of the generated records."""
    columns = min(4, len(panels))
    figure = Figure((max(6, 3 * columns), 2.4 * len(panels) / columns), 110, layout="constrained")
    for k, (title, sets) in enumerate(panels.items()):
        axes = figure.add_subplot(len(panels) // columns, columns, k + 1, xlabel=title, yticks=[])
        axes.spines[["left", "top", "right"]].set_visible(False)
        _histogram(axes, [values[values.isfinite()].numpy() for values in sets], reference_name)
        if not k and axes.patches:
            axes.legend(frameon=False)
    return figure


def _histogram(axes: Axes, sets: Sequence[np.ndarray], reference_name: str) -> None:
    """Outliers are counted in the first and last bins."""
    if not (ranges := [np.percentile(values, (0.5, 99.5)) for values in sets if len(values)]):
        return
    edges = np.histogram_bin_edges(np.concatenate(ranges), 30)
    styles: list[dict[str, Any]] = [
        {"label": reference_name, "color": _REFERENCE_COLOUR, "fill": True, "alpha": 0.4},
        {"label": "generated", "color": _GENERATED_COLOUR},
    ]
    for style, values in zip(styles, sets, strict=True):
        if len(values):
            shares = np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / len(values)
            axes.stairs(shares, edges, lw=1.5, **style)


def lead_correlation(matrices: Mapping[str, list[list[float]]], reference_name: str) -> Figure:
    real, generated = np.array(matrices["reference"], float), np.array(matrices["scored"], float)
    figure = Figure((12, 3.7), 110, layout="constrained")
    panels = {reference_name: real, "generated": generated, "difference": generated - real}
    for k, (title, matrix) in enumerate(panels.items()):
        axes = figure.add_subplot(1, 3, k + 1, title=title)
        image = axes.imshow(matrix, vmin=-1, vmax=1, cmap="RdBu_r")
        axes.set_xticks(range(len(LEADS)), LEADS, fontsize=7)
        axes.set_yticks(range(len(LEADS)), LEADS, fontsize=7)
    figure.colorbar(image, ax=figure.axes)
    return figure
