"""The ventricular and paced complexes of a batch of records, drawn together by the shape prior."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy  # its submodules are slow to import, and load at first use
import torch
from torch import Tensor

from ecgsynth.core.beats import BEAT_CLASSES
from ecgsynth.core.condition import Condition
from ecgsynth.generators.plan import RecordPlan
from ecgsynth.models.hybrid.shape_prior import ShapeRequest
from ecgsynth.models.hybrid.tracks import BeatPrior, shape_cycle
from ecgsynth.signal.splines import ramp
from ecgsynth.waveform.delineation import delineate
from ecgsynth.waveform.templates import CYCLE_TIMES, Template, cut_complex

_CANDIDATES = 2  # of each complex; if neither is plausible, the patient gets one that is built by rule
_ALONE_S = 1.2  # at this interval, a beat's neighbours do not reach it
_SPIKE = slice(*CYCLE_TIMES.searchsorted((-0.22, 0.08)))  # where the prior draws a pacing spike
_RINGING_SAMPLES, _QRS_SMOOTHING, _T_SMOOTHING = 31, 4, 18  # at the templates' rate


class WideComplexes:
    """Candidates for each record's complexes, by their names in a Patient, such as "paced" or "ventricular0".

    Those that the plans foresee are drawn in one pass, and any other when it is first asked for. Each has noise of its
    own, so it does not matter which pass draws it.

    Args:
        conducted: (B, 8, knots), each record's conducted beat, on which its ventricular ones depend.
    """

    def __init__(self, prior: BeatPrior, plans: Sequence[RecordPlan], conducted: Tensor) -> None:
        self.prior, self.plans, self.conducted = prior, plans, conducted
        self._shapes: dict[tuple[int, str], np.ndarray] = {}
        foreseen = [(row, name) for row, plan in enumerate(plans) for name in _foreseen(plan)]
        self._draw([(row, name) for row, name in foreseen if _beat_class(name) in prior.classes])

    def candidates(self, row: int, name: str, rng: np.random.Generator) -> Iterator[Template]:
        """With `row` given, this is a Patient's `learned`. Their noise is the request's, so `rng` is not used."""
        if _beat_class(name) not in self.prior.classes:
            return
        if (row, name) not in self._shapes:
            self._draw([(row, name)])
        rr = self.plans[row].beat_rr
        for shape in self._shapes[row, name]:
            yield self._complex(shape, name == "paced", rr if name == "paced" else 0.85 * rr)

    @torch.no_grad()
    def _draw(self, wanted: Sequence[tuple[int, str]]) -> None:
        if not wanted:
            return
        conditions, rngs = [], []
        for row, name in wanted:
            plan = self.plans[row]
            paced = Condition(heart_rate=60 / plan.beat_rr, diagnoses=("PACE",))
            conditions += [paced if name == "paced" else plan.beat_condition] * _CANDIDATES
            rngs += [plan.request.rng(plan.index, zlib.crc32(name.encode()))] * _CANDIDATES
        pairs = [(row, BEAT_CLASSES.index(_beat_class(name))) for row, name in wanted for _ in range(_CANDIDATES)]
        rows, classes = torch.tensor(pairs, device=self.prior.device).T
        request = ShapeRequest.of(classes).given_dominant(self.conducted[rows], classes == BEAT_CLASSES.index("V"))
        labels = self.prior.labels(conditions)._replace(beat_class=request.beat_class)
        shapes = self.prior.sampler.shapes(labels, request, rngs)[0].cpu().numpy()
        self._shapes.update(zip(wanted, np.split(shapes, len(wanted)), strict=True))

    def _complex(self, shape: np.ndarray, is_paced: bool, rr: float) -> Template:
        """The prior learnt these shapes from few beats, and so draws noise with them that would repeat in every beat.
        That is smoothed away, most of all after the QRS, where a real complex has only slow waves."""
        cycle = shape_cycle(shape, _ALONE_S)
        if is_paced:  # the prior draws its spike as ringing, which goes; a sharp spike is added to the record
            cycle[:, _SPIKE] = [scipy.ndimage.median_filter(lead, _RINGING_SAMPLES) for lead in cycle[:, _SPIKE]]
        cycle = scipy.ndimage.gaussian_filter1d(cycle, _QRS_SMOOTHING)
        qrs_t = cut_complex(cycle, delineate(self.prior.leads @ cycle, 1.0), rr)
        slow = scipy.ndimage.gaussian_filter1d(qrs_t.signal, _T_SMOOTHING, mode="constant", truncate=3)
        times, j_point = qrs_t.times, qrs_t.marks[2]
        share = ramp(times, j_point, j_point + 0.04) * (1 - ramp(times, qrs_t.stop - 0.03, qrs_t.stop))
        return replace(qrs_t, signal=(qrs_t.signal + share * (slow - qrs_t.signal)).astype(np.float32))


def _beat_class(name: str) -> str:
    return "Q" if name == "paced" else "V"


def _foreseen(plan: RecordPlan) -> list[str]:
    """The learnt complexes that a record is sure to need."""
    rhythms = plan.course.plans if plan.course else [plan.timing]
    ectopic = {name for one in rhythms for name in one.ectopic}
    needed = {one.dominant_shape for one in rhythms} | {
        "paced" if name == "Q" else "ventricular0" for name in ectopic - {"N", "S"}
    }
    return [name for name in ("ventricular0", "paced") if name in needed]
