"""Fit the Holter profile to real annotations, patient by patient, and write checkpoints/holter.json.

    python -m scripts.pretrain.fit_holter data

`data` holds nsrdb and ltafdb. Each patient's day is reduced to a few figures, and only their means, spreads and
correlations over the patients are kept. Every third patient of ltafdb is left out, and afdb is not read.
"""

import argparse
import json
import math
from itertools import groupby
from pathlib import Path

import numpy as np

from ecgsynth.heart.conduction import PREMATURE
from ecgsynth.heart.long_term.clustered_ectopy import BLOCK_BEATS
from ecgsynth.heart.long_term.fitted import FILE
from ecgsynth.heart.long_term.holter import DAY_S, HOUR_S, DailyLife, burden_logit
from ecgsynth.heart.long_term.sinus_variability import BANDS_HZ, within_rr_range
from ecgsynth.storage.atomic import write_text
from scripts.pretrain.holter_days import Day, ltafdb_split, real_days

GRID_HZ, SEGMENT = 2, 600  # a segment is five minutes of the grid
LEAST_SINUS = 0.6  # of a day, for its sinus rhythm to be fitted
SHRINKAGE = 0.1  # of correlations towards 0, since there are about as many figures as patients
Figures = dict[str, float]


def sinus_figures(day: Day) -> Figures:
    """Of log RR in sinus rhythm: its step at night, its SD in each band, and how LF and HF grow with RR."""
    nn, times = day.nn()
    nn, times = nn[np.isfinite(nn)] / 1000, times[np.isfinite(nn)]
    grid = np.arange(times[0], times[-1], 1 / GRID_HZ)
    grid = grid[: len(grid) // SEGMENT * SEGMENT]
    series, valid = np.interp(grid, times, np.log(nn)), np.interp(grid, times[1:], np.diff(times) < 4) > 0.99

    def by_segment(values: np.ndarray) -> np.ndarray:
        return (values * valid).reshape(-1, SEGMENT).sum(axis=1) / np.maximum(valid.reshape(-1, SEGMENT).sum(axis=1), 1)

    levels = series.reshape(-1, SEGMENT).mean(axis=1)
    night = _night(levels)
    depth = levels[night].mean() - levels[~night].mean()
    figures = {"rate": math.log(60 / nn.mean()), "sleep_depth": depth, "sleep_hours": night.sum() * 300 / HOUR_S}
    edge = np.hanning(3 * SEGMENT)
    spectrum = np.fft.rfft(series - depth * np.convolve(np.repeat(night, SEGMENT), edge / edge.sum(), "same"))
    hertz, whole = np.fft.rfftfreq(len(grid), 1 / GRID_HZ), valid.reshape(-1, SEGMENT).mean(axis=1) > 0.8
    for name, (low, high) in BANDS_HZ.items():
        inside = (hertz >= low) & (hertz < high)
        power = np.fft.irfft(spectrum * inside) ** 2
        figures[name] = math.log(power[valid].mean()) / 2
        if name in ("lf", "hf"):
            figures[f"{name}_slope"] = np.polyfit(levels[whole], np.log(by_segment(power)[whole]) / 2, 1)[0]
    figures["breath_hz"] = np.average(hertz[inside], weights=np.abs(spectrum[inside]) ** 2)
    return figures


def _night(levels: np.ndarray) -> np.ndarray:
    """Which five-minute levels lie in the five to ten hours that stand out most from the rest. The day is a circle."""
    sums, count = np.r_[0, np.cumsum(np.tile(levels - levels.mean(), 2))], len(levels)
    spans = [(start, length) for start in range(count) for length in range(60, min(121, count // 2 + 1))]
    start, length = max(
        spans, key=lambda span: (sums[sum(span)] - sums[span[0]]) / (span[1] * (count - span[1])) ** 0.5
    )
    return (np.arange(count) - start) % count < length


def calibrated(patients: list[Figures]) -> list[Figures]:
    """The figures, shifted so that days which are generated from them measure as the real ones do on average.

    Activity and arousals add power of their own, and interpolating between beats takes some away.
    """
    shifts = dict.fromkeys(patients[0], 0.0)
    for round_ in range(3):
        shifted = [{name: value + shifts[name] for name, value in one.items()} for one in patients]
        made = [sinus_figures(_sinus_day(one, 100 * round_ + k)) for k, one in enumerate(shifted)]
        for name in shifts.keys() - {"rate", "sleep_hours"}:
            shifts[name] += np.mean([real[name] - own[name] for real, own in zip(patients, made, strict=True)])
    return [{name: value + shifts[name] for name, value in one.items()} for one in patients]


def _sinus_day(figures: Figures, seed: int) -> Day:
    life, rr, times = DailyLife(figures, seed), 60 / math.exp(figures["rate"]), [0.0]
    while times[-1] < DAY_S - HOUR_S:  # about as long as the real ones
        times.append(times[-1] + within_rr_range(rr * life.sinus_cycle(times[-1])))
    return Day("", np.array(times), np.full(len(times), "N"), np.zeros(len(times), bool))


def fibrillation_figures(day: Day) -> Figures:
    rr, nn = day.af_intervals(), day.nn()[0]
    figures = {"burden": burden_logit(day.burden)}
    if np.isfinite(rr).sum() > 300:
        figures["variation"] = math.log(math.sqrt(np.nanmean(np.diff(np.log(rr)) ** 2) / 2))
        if np.isfinite(nn).sum() > 3000:
            figures["rate_ratio"] = math.log(np.nanmean(nn) / 1000 / np.nanmean(rr))
    if 0 < day.burden < 0.99:
        lengths, gaps = day.episode_lengths(), day.episode_lengths(of_af=False)
        figures["episodes"] = math.log(len(lengths) * DAY_S / np.ptp(day.times))
        if len(lengths) >= 4:
            figures |= {"length_spread": np.log(lengths).std(ddof=1), "gap_spread": np.log(gaps).std(ddof=1)}
    return figures


def ectopy_figures(day: Day) -> Figures:
    """S beats and pauses are counted in sinus rhythm only."""
    figures, rr, normal = class_figures(day.classes, "V"), np.diff(day.times), (day.classes == "N") & ~day.in_af
    if normal.sum() > 5000:
        figures |= class_figures(day.classes[~day.in_af], "S")
        pauses = normal[2:] & normal[1:-1] & (rr[1:] > 2) & (rr[1:] < 6) & (rr[1:] > 1.6 * rr[:-1])
        figures["pause_chance"] = math.log((pauses.sum() + 0.5) / normal.sum())
    if (first := normal[:-2] & normal[1:-1] & (day.classes[2:] == "S")).sum() >= 10:
        scale, exponent = PREMATURE["S"]
        figures["S_coupling"] = np.median(np.log(rr[1:] / (scale * rr[:-1] ** (1 + exponent)))[first])
    if (in_run := (day.classes[:-1] == day.classes[1:]) & np.isin(day.classes[1:], ["S", "V"])).sum() >= 10:
        figures["run_rr"] = math.log(min(np.median(rr[in_run]), 0.55))
    return figures


def class_figures(classes: np.ndarray, name: str) -> Figures:
    """The fields of `Focus`. An event is one ectopic beat or a run of them."""
    runs = [(is_ectopic, len(list(group))) for is_ectopic, group in groupby((classes == name).tolist())]
    starts = np.cumsum([0, *(length for _, length in runs)])[:-1][[is_ectopic for is_ectopic, _ in runs]]
    lengths = np.array([length for is_ectopic, length in runs if is_ectopic], int)
    between = np.diff(starts) - lengths[:-1]
    new = starts[np.r_[True, between > 2][: len(starts)]]
    figures = {"chance": math.log((len(new) + 0.5) / len(classes))}
    if len(new) >= 20:
        counts = np.bincount(new // BLOCK_BEATS, minlength=len(classes) // BLOCK_BEATS)
        figures |= {
            "clustering": math.sqrt(math.log(1 + max(counts.var() - counts.mean(), 0) / counts.mean() ** 2)),
            "second": _logit((lengths > 1).sum(), len(lengths)),
            "bigeminy": _logit((between == 1).sum(), len(between)),
            "trigeminy": _logit((between == 2).sum(), (between >= 2).sum()),
        }
        if (lengths > 1).sum() >= 5:
            figures["further"] = _logit((lengths[lengths > 1] - 2).sum(), (lengths - 1).sum())
    return {f"{name}_{key}": value for key, value in figures.items()}


def _logit(hits: int, tries: int) -> float:
    return math.log((hits + 0.5) / (tries - hits + 0.5))


def distribution(patients: list[Figures]) -> dict[str, object]:
    """The fields of `Distribution`. A figure that a patient lacks counts neither in its mean nor in a correlation."""
    names = list(dict.fromkeys(name for one in patients for name in one))
    table = np.array([[one.get(name, np.nan) for name in names] for one in patients])
    mean, std, known = np.nanmean(table, axis=0), np.nanstd(table, axis=0, ddof=1), np.isfinite(table).astype(float)
    z = np.nan_to_num((table - mean) / std)
    values, vectors = np.linalg.eigh(z.T @ z / np.maximum(known.T @ known - 1, 10))
    covariance = vectors * np.maximum(values, 0) @ vectors.T
    sizes = np.sqrt(np.diag(covariance))
    correlation = (1 - SHRINKAGE) * covariance / np.outer(sizes, sizes) + SHRINKAGE * np.eye(len(names))
    arrays = {"mean": mean.round(4), "std": std.round(4), "correlation": correlation.round(2)}
    return {"names": names} | {key: array.tolist() for key, array in arrays.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "checkpoints" / FILE)
    given = parser.parse_args()
    healthy, with_af = real_days(given.data, "nsrdb"), ltafdb_split(given.data)[0]
    mostly_sinus = [day for day in with_af if np.nansum(day.nn()[0]) > 1000 * LEAST_SINUS * max(np.ptp(day.times), 7e4)]
    rates = [class_figures(day.classes, "S") | class_figures(day.classes, "V") for day in healthy]
    patients = {
        "healthy_sinus": calibrated(list(map(sinus_figures, healthy))),
        "af_patient_sinus": calibrated(list(map(sinus_figures, mostly_sinus))),
        "fibrillation": list(map(fibrillation_figures, with_af)),
        "ectopy": list(map(ectopy_figures, with_af)),
        "healthy_ectopy": [{name: one[name] for name in ("S_chance", "V_chance")} for one in rates],
    }
    lines = [f"    {json.dumps(name)}: {json.dumps(distribution(figures))}" for name, figures in patients.items()]
    counts = json.dumps({name: len(figures) for name, figures in patients.items()})
    write_text(given.out, f'{{\n  "patients": {counts},\n  "distributions": {{\n' + ",\n".join(lines) + "\n  }\n}\n")
    print(f"Wrote {given.out}, from these numbers of patients: {counts}")


if __name__ == "__main__":
    main()
