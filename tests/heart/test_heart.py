from itertools import islice

import numpy as np
import pytest

from ecgsynth.generators.gaussian import Gaussian
from ecgsynth.heart.rhythm_plan import RhythmPlan
from ecgsynth.heart.schedule import steady
from ecgsynth.waveform.complexes import direction, fusion_complex, ventricular_complex
from ecgsynth.waveform.templates import CYCLE_TIMES, Boundaries, grid, split_cycle
from ecgsynth.waveform.waves import NORMAL

CYCLE, BOUNDARIES = NORMAL.curve(CYCLE_TIMES), Boundaries(-0.2, -0.1, -0.044, 0.048, 0.36, True)


def events(seed, rhythm, heart_rate, **plan):
    stretches = list(islice(steady(RhythmPlan(rhythm, heart_rate, **plan), np.random.default_rng(seed), 10), 6))
    return [beat for one in stretches for beat in one.beats], [event for one in stretches for event in one.atrial]


@pytest.mark.parametrize("seed", range(8))
def test_in_wenckebach_block_pr_grows_until_a_beat_drops(seed):
    beats, atrial = events(seed, "wenckebach", 55)
    p, r = np.array([event.time for event in atrial]), np.array([beat.time for beat in beats])
    before = np.searchsorted(p, r + 1e-9) - 1
    steps, dropped = np.diff(r - p[before]), np.diff(before) == 2
    assert np.diff(p).std() < 0.04 * np.diff(p).mean()
    assert steps[dropped].max() < -0.08 < 0.01 < steps[~dropped].min()


@pytest.mark.parametrize("heart_rate", [40, 60, 75, 100, 116, 150])
def test_flutter_keeps_its_atrial_rate_whatever_the_ventricles_do(heart_rate):
    for seed in range(6):
        rates = 60 / np.diff([event.time for event in events(seed, "flutter", heart_rate, atria="flutter")[1]])
        assert 236 < rates.min() < rates.max() < 345


def test_ectopic_beats_come_in_all_their_forms():
    seen = set()
    for seed in range(60):
        beats, atrial = events(seed, "sinus", 55, ectopic=("S", "V"))
        classes, rr = "".join(beat.beat_class for beat in beats), np.diff([beat.time for beat in beats])
        p_times, shapes = np.array([event.time for event in atrial]), {beat.shape for beat in beats}
        cycle, r_times = np.median(np.diff(p_times)), np.array([beat.time for beat in beats])
        singles = [i for i in range(1, len(rr)) if classes[i - 1 : i + 2] == "NVN"]
        found = {
            "couplet": "NVVN" in classes,
            "run": "VVV" in classes,
            "several foci": {"ventricular0", "ventricular1"} <= shapes,
            "interpolated": any(rr[i - 1] + rr[i] < 1.2 * cycle for i in singles),
            "compensated": any(rr[i - 1] + rr[i] > 1.85 * cycle for i in singles),
            "barely early": any(rr[i - 1] > 0.82 * cycle for i in range(1, len(rr)) if classes[i] == "S"),
            "aberrant": "aberrant" in shapes,
            "blocked": any(np.abs(r_times - e.time).min() > 0.1 for e in atrial if e.shape == "ectopic"),
            "escape": any(np.abs(p_times - b.time).min() > 0.05 for b in beats[:-1] if b.beat_class == "N"),
        }
        seen |= {name for name, there in found.items() if there}
    assert seen == set(found)


def test_a_beats_templates_add_up_to_it():
    qrs_t, p_wave, baseline = split_cycle(CYCLE + 0.1, BOUNDARIES, 1.0)
    np.testing.assert_allclose(qrs_t.at(CYCLE_TIMES) + p_wave.at(CYCLE_TIMES) + baseline, CYCLE + 0.1, atol=0.005)
    assert np.abs(qrs_t.at(grid(-0.25, -0.08))).max() == 0
    assert np.abs(p_wave.at(grid(-0.04, 0.4))).max() < 0.002


def test_a_fusion_beat_starts_as_the_v_beat_and_is_narrower():
    rng, normal = np.random.default_rng(0), split_cycle(CYCLE, BOUNDARIES, 1.0).complex
    ventricular = ventricular_complex(rng, direction(rng))
    fusion = fusion_complex(normal, ventricular, 0.04)
    first_40_ms = grid(0, 0.039)
    np.testing.assert_allclose(
        fusion.at(fusion.marks[0] + first_40_ms), ventricular.at(ventricular.marks[0] + first_40_ms), atol=0.02
    )
    assert normal.qrs < fusion.qrs < ventricular.qrs


@pytest.mark.parametrize("rhythm", ["vt", "torsades", "vf", "flutter"])
def test_patients_differ(rhythm):
    records = Gaussian(leads=12).generate(4, rhythm=rhythm, fs=100)
    covariances = np.corrcoef([np.cov(record.signal).ravel() for record in records])
    assert covariances.min() < 0.97
