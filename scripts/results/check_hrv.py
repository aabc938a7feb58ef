"""Compare our HRV figures with neurokit2's on real beat times, and write results/hrv.csv.

python -m scripts.results.check_hrv data/nsrdb

It needs `pip install neurokit2`. Both get the same series: the first 4,000 NN intervals of each record, end to end.
"""

import argparse
import importlib
from pathlib import Path

import numpy as np
import wfdb

from ecgsynth.signal.hrv import HF_HZ, LF_HZ, hrv, nn_intervals
from scripts.results.result_rows import add_rows


def neurokit_figures(nn_ms: np.ndarray) -> dict[str, float]:
    """With DFA on our scales, and powers in ms² from five-minute windows. The "default" ones are `hrv_frequency`'s,
    whose windows are half as long as the series, so that its middle counts most."""
    nk = importlib.import_module("neurokit2")
    intervals = {"RRI": nn_ms, "RRI_Time": np.cumsum(nn_ms) / 1000}
    time = nk.hrv_time(intervals).iloc[0]
    default = nk.hrv_frequency(intervals, normalize=False, interpolation_rate=4).iloc[0]
    tachogram = nk.intervals_process(nn_ms, intervals["RRI_Time"], interpolate=True, interpolation_rate=4)[0]
    lf, hf = nk.signal_power(tachogram, [LF_HZ, HF_HZ], sampling_rate=4, normalize=False, window=300).iloc[0]
    return {
        "nn_sdnn_ms": time.HRV_SDNN,
        "nn_rmssd_ms": time.HRV_RMSSD,
        "pnn50": time.HRV_pNN50,
        "sdann_ms": time.HRV_SDANN5,
        "lf_ms2": lf,
        "hf_ms2": hf,
        "lf_hf": lf / hf,
        "lf_ms2 default": default.HRV_LF,
        "hf_ms2 default": default.HRV_HF,
        "dfa_alpha1": nk.fractal_dfa(nn_ms, scale=np.arange(4, 17))[0],
        "dfa_alpha2": nk.fractal_dfa(nn_ms, scale=np.arange(16, 65))[0],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("root", type=Path)
    differences: dict[str, list[float]] = {}
    for path in sorted(parser.parse_args().root.glob("*.atr")):
        marks = wfdb.rdann(str(path.with_suffix("")), "atr", sampto=1_000_000)
        nn, _ = nn_intervals(marks.sample / marks.fs, np.array(marks.symbol) == "N")
        nn = nn[np.isfinite(nn)][:4000]
        ours = hrv(nn)
        for name, theirs in neurokit_figures(nn).items():
            differences.setdefault(name, []).append(100 * abs(ours[name.split()[0]] / theirs - 1))
    rows = [
        {"figure": name, "records": len(values), "median_percent": np.median(values), "largest_percent": max(values)}
        for name, values in differences.items()
    ]
    add_rows("hrv", "python -m scripts.results.check_hrv data/nsrdb", rows, key=("figure",))


if __name__ == "__main__":
    main()
