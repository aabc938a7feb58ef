"""What `like=` and `replay=` take from a real record: its dominant beat, or its beat times and classes."""

import hashlib
from dataclasses import dataclass, replace
from os import PathLike

import numpy as np

from ecgsynth.core.condition import Condition
from ecgsynth.core.errors import InputError
from ecgsynth.core.leads import FROM_INDEPENDENT, LEADS
from ecgsynth.core.record import Record, in_twelve_rows
from ecgsynth.core.rhythms import RHYTHMS
from ecgsynth.heart.replay import Replay
from ecgsynth.heart.rhythm_plan import possible_rhythms
from ecgsynth.waveform.delineation import delineate
from ecgsynth.waveform.templates import CYCLE_TIMES, Boundaries, Split, Template, periodic, split_cycle

_MAX_SECONDS = 300  # of a record, from which its beat is taken
_IRREGULAR = 0.1  # the median step between RR intervals, over RR, above which a record without P waves is in AF


@dataclass(frozen=True, eq=False)
class RealBeat:
    """A real patient's dominant beat.

    cycle: (leads, samples) in mV on `CYCLE_TIMES`. rows: which of the twelve leads those are.
    condition: what the record says of the patient, with the measured rate.
    """

    cycle: np.ndarray
    rows: list[int]
    boundaries: Boundaries
    rr: float
    condition: Condition
    fibrillating: bool

    def split(self, stand_in: Split) -> Split:
        """The beat in I, II and V1 to V6. What its leads leave open comes from `stand_in`, timed as this beat."""
        found, known = self.boundaries, FROM_INDEPENDENT[self.rows]
        qrs_t = stand_in.complex.with_intervals(found.qrs_offset - found.qrs_onset, found.t_offset - found.qrs_onset)
        parts = [qrs_t.warped((found.qrs_onset, 0.0, found.qrs_offset, self._t_peak(qrs_t), found.t_offset))]
        if found.has_p and stand_in.p_wave:
            parts.append(stand_in.p_wave.warped((found.p_onset, (found.p_onset + found.p_offset) / 2, found.p_offset)))
        guess = periodic(parts, self.rr)
        cycle = guess + np.linalg.pinv(known) @ (self.cycle - known @ guess)
        return split_cycle(cycle.astype(np.float32), found, self.rr)

    def _t_peak(self, like: Template) -> float:
        _, _, offset, peak, end = like.marks
        found = self.boundaries
        return found.t_offset - (found.t_offset - found.qrs_offset) * (end - peak) / (end - offset)


def real_beat(source: object) -> RealBeat:
    """The median of the beats of the commonest shape in a Record, or in the file at a path."""
    from scipy.interpolate import CubicSpline

    from ecgsynth.signal.cycles import cycles, dominant_beats
    from ecgsynth.signal.filters import bandpass
    from ecgsynth.signal.gaps import bridged
    from ecgsynth.signal.peaks import detect_r_peaks

    record = opened(source, "like")
    record = record.part(0, round(_MAX_SECONDS * record.fs))
    if len(record.leads) == 1 and record.leads[0] not in LEADS:  # as a monitor's lone lead usually is
        record = replace(record, leads=("II",))
    signal, fs = in_twelve_rows(record), record.fs
    rows = [row for row, lead in enumerate(signal) if np.isfinite(lead).mean() > 0.5]
    if not rows:
        raise InputError(f"like needs one of the twelve standard leads; the record has {', '.join(record.leads)}")
    signal = bandpass(bridged(signal[rows], fs), fs, 0.5, 150, order=2) if record.seconds > 1 else signal[rows]
    rows, signal = (
        [row for row, lead in zip(rows, signal, strict=True) if np.ptp(lead) > 1e-4],
        signal[np.ptp(signal, axis=1) > 1e-4],
    )
    peaks = np.zeros(0, np.int64)
    if rows and record.seconds > 1:
        peaks = detect_r_peaks(signal, fs) if record.beats is None else record.beats.samples
    usual = peaks
    if record.beats and len(peaks) and np.isin(record.beats.classes, ("N", "Q")).sum() > 1:
        usual = peaks[np.isin(record.beats.classes, ("N", "Q"))]
    dominant = dominant_beats(signal, fs, usual) if len(usual) > 1 else usual
    if len(dominant) < max(2, len(usual[:64]) // 4):
        raise InputError("like needs a record with beats: this one has no two of a dominant shape")
    before, intervals = round(0.52 * fs), np.diff(peaks) / fs
    median = np.median(cycles(signal, fs, dominant, before / fs, 0.84), axis=1)
    cycle = CubicSpline((np.arange(median.shape[1]) - before) / fs, median, axis=1)(CYCLE_TIMES).astype(np.float32)
    rr = float(np.clip(np.median(intervals), 0.25, 2.5))
    boundaries, stated = delineate(cycle, rr), record.condition or Condition()
    irregular = len(intervals) > 2 and np.median(np.abs(np.diff(intervals))) > _IRREGULAR * rr
    fibrillating = possible_rhythms(stated) == ("afib",) or bool(irregular and not boundaries.has_p)
    condition = Condition(heart_rate=round(60 / rr), age=stated.age, sex=stated.sex, diagnoses=stated.diagnoses)
    return RealBeat(
        cycle, rows, boundaries._replace(has_p=boundaries.has_p and not fibrillating), rr, condition, fibrillating
    )


def real_rhythm(source: object) -> Replay:
    """The beats and episodes of a Record, or of the file at a path. Beats that are not annotated are detected."""
    record = opened(source, "replay")
    if record.beats is None:
        from ecgsynth.signal.beat_labels import annotate  # loads scipy

        record = annotate(replace(record, signal=np.nan_to_num(record.signal)))
    if not record.beats or np.ptp(record.beats.samples) == 0:
        raise InputError("replay needs a record with two beats or more")
    onsets: list[tuple[float, str]] = []
    for start, stop, rhythm in record.episodes or ():
        # Bigeminy and the like are sinus rhythm with their ectopic beats; so is what no episode covers.
        onsets += [(start / record.fs, rhythm if rhythm in RHYTHMS else "sinus"), (stop / record.fs, "sinus")]
    stated = possible_rhythms(record.condition or Condition())[0]
    return Replay(record.beats.samples / record.fs, record.beats.classes, record.seconds, onsets[:-1], stated)


def source_digest(source: RealBeat | Replay) -> str:
    """Tells one source from another, for a job that is resumed."""
    arrays = (
        (source.cycle,) if isinstance(source, RealBeat) else (source.times, source.classes, np.array(source.onsets))
    )
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()[:16]


def opened(source: object, keyword: str) -> Record:
    """A Record, or the one in the file at a path. `keyword` is the argument that gave it."""
    if isinstance(source, str | PathLike):
        from ecgsynth.io.files import read

        return read(source)
    if not isinstance(source, Record):
        hint = "; take one from the list, as records[0]" if isinstance(source, list) else ""
        raise InputError(f"{keyword} takes one Record or the path of one, not a {type(source).__name__}{hint}")
    return source
