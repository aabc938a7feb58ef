"""Generated Holter days beside real ones: HRV, AF episodes and a detector. Writes results/holter.csv and a picture.

    python -m scripts.results.table_holter data [--checks variability fibrillation detector]

`data` holds nsrdb, ltafdb and afdb. With `--score-on ltafdb` the detector is scored on the patients left out of the
fit, and not on afdb; use that while changing the profile.
"""

import argparse
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view

import ecgsynth
from ecgsynth.signal.hrv import dfa, hrv
from scripts.pretrain.holter_days import Day, generated_day, ltafdb_split, real_days
from scripts.results.result_rows import add_rows

HEALTHY_DAYS = 20
BURDENS = (0.02, 0.1, 0.3, 0.5, 0.8)
WINDOW, STRIDE = 32, 16  # RR intervals, for the detector
Row = dict[str, object]


@cache
def made(seed: int, burden: float = 0) -> Day:
    return generated_day(seed, burden)


def made_like(days: list[Day], first_seed: int) -> list[Day]:
    """A generated day for each real one, with its AF burden and nothing else of it."""
    return [made(first_seed + k, round(day.burden, 3)) for k, day in enumerate(days)]


def beside(figure: str, generated: list[float], real: list[float]) -> Row:
    """The 10th, 50th and 90th percentile over the days of each."""
    row: Row = {"figure": figure}
    for source, values in (("generated", generated), ("real", real)):
        points = np.nanpercentile(values, (10, 50, 90)).tolist()
        row |= dict(zip((f"{source}_p10", source, f"{source}_p90"), points, strict=True))
        row[f"{source}_days"] = int(np.isfinite(values).sum())
    return row


def variability(data: Path) -> Iterator[Row]:
    def figures(day: Day) -> dict[str, float]:
        nn, times = day.nn()
        names = ("nn_sdnn_ms", "sdann_ms", "nn_rmssd_ms", "pnn50", "lf_hf", "dfa_alpha1", "dfa_alpha2")
        found = hrv(nn, times)
        return {name: found[name] for name in names} | {"dfa_128_1024": dfa(nn, 128, 1024)}

    generated, real = (
        [figures(made(seed)) for seed in range(HEALTHY_DAYS)],
        list(map(figures, real_days(data, "nsrdb"))),
    )
    for name in real[0]:
        yield beside(name, [one[name] for one in generated], [one[name] for one in real])


def fibrillation(data: Path) -> Iterator[Row]:
    def figures(day: Day) -> dict[str, float]:
        rr, found = day.af_intervals(), {}
        if 0 < day.burden < 0.99:
            lengths = day.episode_lengths()
            found = {"af_episodes": len(lengths), "af_median_s": np.median(lengths), "af_longest_s": lengths.max()}
        if np.isfinite(rr).sum() > 300:
            pairs = np.column_stack([rr[:-1], rr[1:]])
            found["af_rr_ms"], found["af_rr_sd_ms"] = 1000 * np.nanmean(rr), 1000 * np.nanstd(rr)
            found["af_rmssd_ms"] = 1000 * np.sqrt(np.nanmean(np.diff(rr) ** 2))
            found["af_rr_autocorrelation"] = np.corrcoef(pairs[np.isfinite(pairs).all(axis=1)].T)[0, 1]
        return found | {f"{name}_beats_percent": 100 * np.mean(day.classes == name) for name in "SV"}

    held_out = ltafdb_split(data)[1]
    generated, real = list(map(figures, made_like(held_out, 100))), list(map(figures, held_out))
    for name in dict.fromkeys(name for one in real for name in one):
        yield beside(name, *([one.get(name, np.nan) for one in days] for days in (generated, real)))
    errors = [abs(labelled_burden(200 + k, burden) - burden) for k, burden in enumerate(BURDENS)]
    yield {"figure": "largest error of af_burden", "generated": max(errors), "generated_days": len(errors)}


def labelled_burden(seed: int, burden: float) -> float:
    """By the record's own episodes, in which a run of VT interrupts AF."""
    (record,) = ecgsynth.load("gaussian").generate(
        profile="holter", af_burden=burden, seed=seed, fs=50, noise_bouts=False
    )
    return sum(stop - start for start, stop, rhythm in record.episodes if rhythm == "afib") / record.signal.shape[1]


def windows(days: list[Day]) -> tuple[torch.Tensor, torch.Tensor]:
    """(n, 2, WINDOW): log RR, around 0.8 s and around the window's median. (n,): whether most of it is in AF."""
    x, y = [], []
    for day in days:
        beats = day.classes != "|"
        rr = sliding_window_view(np.log(np.diff(day.times[beats]).clip(0.2, 3) / 0.8), WINDOW)[::STRIDE]
        x.append(np.stack([rr, 4 * (rr - np.median(rr, axis=1, keepdims=True))], axis=1))
        y.append(sliding_window_view(day.in_af[beats][1:], WINDOW)[::STRIDE].mean(axis=1) > 0.5)
    return torch.from_numpy(np.concatenate(x)).float(), torch.from_numpy(np.concatenate(y))


def detector_f1(train: tuple[torch.Tensor, torch.Tensor], test: tuple[torch.Tensor, torch.Tensor], seed: int) -> float:
    """Of a small CNN on RR intervals, over all the test windows."""
    torch.manual_seed(seed)
    layers = [torch.nn.Conv1d(2, 24, 5), torch.nn.GELU(), torch.nn.Conv1d(24, 24, 5), torch.nn.GELU()]
    head = [torch.nn.AdaptiveAvgPool1d(1), torch.nn.Flatten(), torch.nn.Linear(24, 24), torch.nn.GELU()]
    network, steps = torch.nn.Sequential(*layers, *head, torch.nn.Linear(24, 1), torch.nn.Flatten(0)), 2000
    optimizer = torch.optim.AdamW(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.01, total_steps=steps)
    for rows in torch.randint(len(train[0]), (steps, 128)):
        optimizer.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(network(train[0][rows]), train[1][rows].float()).backward()
        optimizer.step()
        schedule.step()
    with torch.no_grad():
        found = torch.cat([network(part) > 0 for part in test[0].split(4096)])
    return float(2 * (found & test[1]).sum() / (found.sum() + test[1].sum()))


def detector(data: Path, corpus: str) -> Iterator[Row]:
    """Both detectors get as many days. Scored on afdb, the real one is trained on all of ltafdb."""
    fitted, held_out = ltafdb_split(data)
    real = fitted + held_out if corpus == "afdb" else fitted
    generated = made_like(fitted, 300) + (made_like(held_out, 100) if corpus == "afdb" else [])
    test, row = windows(real_days(data, "afdb") if corpus == "afdb" else held_out), {}
    for source, days in (("generated", generated), ("real", real)):
        train = windows(days)
        scores = [detector_f1(train, test, seed) for seed in range(3)]
        row |= {source: np.mean(scores), f"{source}_days": len(days), f"{source}_sd_of_seeds": np.std(scores, ddof=1)}
    yield {"figure": f"F1 on {corpus} of an AF detector trained on these days"} | row


def picture(data: Path, path: Path) -> None:
    """The first two healthy days and a day with AF, real and generated: the whole day, five minutes, and Poincaré."""
    from matplotlib.figure import Figure

    paroxysmal = min(ltafdb_split(data)[1], key=lambda day: abs(day.burden - 0.3))
    healthy = real_days(data, "nsrdb")
    days = {f"nsrdb {healthy[0].name}": healthy[0], "generated": made(0), f"nsrdb {healthy[1].name}": healthy[1]}
    days |= {"generated, another seed": made(1), f"ltafdb {paroxysmal.name}": paroxysmal}
    days[f"generated, af_burden={paroxysmal.burden:.2f}"] = made(2, round(paroxysmal.burden, 2))
    figure = Figure(figsize=(13, 11), layout="constrained")
    for (title, day), row in zip(days.items(), figure.subplots(6, 3, width_ratios=(4, 2.4, 1.1)), strict=True):
        colour, is_beat = "tab:blue" if title.startswith("generated") else "black", day.classes != "|"
        rr = np.where(is_beat[1:] & is_beat[:-1], np.diff(day.times), np.nan)
        night = slice(*np.searchsorted(day.times, (16 * 3600, 16 * 3600 + 300)))
        row[0].plot(day.times[1:] / 3600, rr, ",", color=colour, alpha=0.25)
        row[0].set(xlim=(0, 24), ylim=(0.3, 1.6), ylabel="RR (s)")
        row[0].set_title(title, loc="left", fontsize=10)
        row[1].plot(day.times[1:][night] - 16 * 3600, rr[night], color=colour, linewidth=0.6)
        row[2].plot(rr[:-1], rr[1:], ",", color=colour, alpha=0.25)
        row[2].set(xlim=(0.3, 1.6), ylim=(0.3, 1.6))
    for axes, label in zip(row, ("hours", "seconds, in hour 16", "RR before (s)"), strict=True):
        axes.set_xlabel(label)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--score-on", choices=("afdb", "ltafdb"), default="afdb")
    checks = {"variability": variability, "fibrillation": fibrillation}
    parser.add_argument("--checks", nargs="*", default=[*checks, "detector"], choices=[*checks, "detector"])
    given = parser.parse_args()
    command = "python -m scripts.results.table_holter data" + " --score-on ltafdb" * (given.score_on == "ltafdb")
    for name in given.checks:
        rows = detector(given.data, given.score_on) if name == "detector" else checks[name](given.data)
        add_rows("holter", command, rows, key=("figure",))
    if "variability" in given.checks:
        picture(given.data, Path(__file__).parents[2] / "docs/images/holter.png")


if __name__ == "__main__":
    main()
