"""profile="holter" and profile="exercise"."""

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np
import pytest
import wfdb

import ecgsynth
from ecgsynth import InputError
from ecgsynth.cli.main import main
from ecgsynth.generators import job
from ecgsynth.heart.conduction import Conduction
from ecgsynth.heart.long_term.clustered_ectopy import Focus
from ecgsynth.heart.long_term.course import Segment, changing_schedule
from ecgsynth.heart.long_term.fitted import Distribution, distributions
from ecgsynth.heart.long_term.holter import DAY_S, DailyLife
from ecgsynth.heart.long_term.sinus_variability import band_noise
from ecgsynth.heart.rhythm_plan import RhythmPlan
from ecgsynth.signal.hrv import dfa, hrv, nn_intervals
from scripts.pretrain.fit_holter import class_figures, distribution

GAUSSIAN = ecgsynth.load("gaussian")


@cache
def healthy_day():
    return GAUSSIAN.generate(profile="holter", heart_rate=75, fs=100, seed=3)[0]


def share(record, rhythm):
    return sum(stop - start for start, stop, name in record.episodes if name == rhythm) / record.signal.shape[1]


@pytest.mark.slow
def test_a_healthy_day_varies_at_every_scale_and_slows_at_night():
    day = healthy_day()
    nn, times = nn_intervals(day.beats.samples / day.fs, day.beats.classes == "N")
    found = hrv(nn, times)
    assert (day.seconds, day.episodes) == (DAY_S, [(0, 100 * DAY_S, "sinus")])
    assert day.beats.heart_rate(day.fs) == pytest.approx(75, abs=0.5)
    assert 70 < found["sdann_ms"] < found["nn_sdnn_ms"] < 200
    assert 0.8 < found["dfa_alpha2"] < 1.2
    assert 0.9 < dfa(nn, 128, 1024) < 1.2
    assert np.nanmean(nn[(times > 15 * 3600) & (times < 18 * 3600)]) > 1.08 * np.nanmean(nn[times < 11 * 3600])
    assert (day.beats.classes != "N").sum() < 100


@pytest.mark.slow
def test_noise_is_where_its_labels_say_and_nowhere_else():
    day = healthy_day().part(0, 100 * 7200)
    (quiet,) = GAUSSIAN.generate(profile="holter", heart_rate=75, fs=100, seed=3, seconds=7200, noise_bouts=False)
    differs, labelled = day.signal[0] != quiet.signal[0], np.zeros(100 * 7200, bool)
    for start, stop, _ in day.noise:
        labelled[start:stop] = True
        assert differs[start:stop].mean() > 0.5
    assert (quiet.noise, quiet.beats) == (None, day.beats)
    assert 0.005 < labelled.mean() < 0.2
    assert not differs[~labelled].any()
    lead_off = [bout for bout in healthy_day().noise if bout.kind == "lead_off"]
    assert lead_off
    assert not any(healthy_day().signal[:, start:stop].any() for start, stop, _ in lead_off)


@pytest.mark.slow
def test_breathing_and_posture_move_the_amplitude():
    generator = ecgsynth.load("gaussian", variability=0)
    (day,) = generator.generate(profile="holter", fs=250, seconds=16 * 3600, noise_bouts=False, beat_class="N")
    heights = day.signal[0, day.beats.samples]
    by_stretch = heights[: len(heights) // 200 * 200].reshape(-1, 200)
    means = by_stretch.mean(axis=1)
    assert 0.01 < by_stretch[0].std() / means[0] < 0.1
    assert np.ptp(means[-30:]) > 3 * np.ptp(means[:30])


@pytest.mark.parametrize(("burden", "seconds"), [(0.05, 600), (0.3, 7200), (0.9, 3600), (1, 60), (0, 60), (0.001, 1)])
def test_the_af_burden_is_met(burden, seconds):
    (record,) = GAUSSIAN.generate(profile="holter", af_burden=burden, seconds=seconds, fs=50, seed=seconds)
    replace(record)  # checks the labels
    assert share(record, "afib") == pytest.approx(burden, abs=0.01)
    assert ("AFIB" in record.condition.diagnoses) == (burden > 0)
    for start, stop, rhythm in record.episodes:
        part = record.part(start, stop)
        if rhythm == "afib" and len(part.beats) > 40:
            assert np.median(np.abs(np.diff(np.log(np.diff(part.beats.samples))))) > 0.06
            assert not len(part.part(50, -50).waves["P"])


@pytest.mark.slow
def test_runs_are_episodes_and_asked_beats_come_in_clusters(monkeypatch):
    drawn = Focus.of  # few patients have runs of VT, so these are given some
    monkeypatch.setattr(Focus, "of", lambda *given: replace(drawn(*given), second=0.3, further=0.5))
    records = GAUSSIAN.generate(4, profile="holter", diagnoses=["PVC", "PAC"], seconds=7200, fs=50, noise_bouts=False)
    runs = {"vt": 0, "svt": 0}
    for record in records:
        text = "".join(record.beats.classes)
        assert {"S", "V"} <= set(text[:15])
        for rhythm, letter in (("vt", "V"), ("svt", "S")):
            inside = [record.part(*span).beats.classes for *span, name in record.episodes if name == rhythm]
            found = [(run.start(), run[0]) for run in re.finditer(f"{letter}{{3,}}", text)]
            spans = [np.ptp(record.beats.samples[first : first + 3]) for first, _ in found]  # 60 samples at 100 bpm
            assert sum(span < 60 for span in spans) <= len(inside) <= sum(span <= 60 for span in spans)
            expected = ["".join(classes) for classes in inside]
            assert Counter(expected) <= Counter(run for _, run in found)
            runs[rhythm] += len(expected)
    assert min(runs.values()) > 0
    assert (
        np.median([class_figures(record.beats.classes, "S")["S_clustering"] for record in records]) > 0.25
    )  # 0 if even


@pytest.mark.parametrize("name", ["lead_matrix", "hybrid"])
def test_every_generator_has_the_profiles_and_streams_them(name):
    generator = ecgsynth.load(name, **({"steps": 1} if name == "hybrid" else {}))
    asked = {"profile": "holter", "af_burden": 0.5, "seconds": 30, "leads": 3, "heart_rate": 80, "fs": 250}
    (record,) = generator.generate(**asked)
    np.testing.assert_array_equal(np.hstack([chunk.signal for chunk in generator.stream(**asked)]), record.signal)
    assert share(record, "afib") == pytest.approx(0.5, abs=0.03)
    found = ecgsynth.measure(record).r_peaks
    assert np.mean(np.abs(record.beats.samples[:, None] - found).min(axis=1) < 15) > 0.9
    (test,) = generator.generate(profile="exercise", seconds=60, age=40, heart_rate=70, fs=100)
    assert test.part(3900, 4300).beats.heart_rate(100) > 145


def test_escape_beats_make_no_run():
    rng, plan = np.random.default_rng(0), RhythmPlan("sinus", 70, ectopic=("V",))
    conduction = Conduction.draw(rng)
    conduction = replace(conduction, retrograde=False, ectopy=replace(conduction.ectopy, escapes=True, interpolated=0))
    segment = Segment(0, plan, lambda _: plan.rr, cycle(["", "V"]))
    stretch = next(changing_schedule([segment], conduction, rng, 0))
    assert "VVVV" in "".join(beat.beat_class for beat in stretch.beats)
    assert [onset.rhythm for onset in stretch.onsets] == ["sinus"]


def test_days_join_without_a_step():
    life = DailyLife(distributions()["healthy_sinus"].draw(np.random.default_rng(0)), 0)
    times = np.arange(DAY_S - 420, DAY_S - 180, 0.25)
    assert np.abs(np.diff([life.slow_cycle(time) for time in times])).max() < 0.02
    assert np.abs(np.diff(life.breath(np.arange(times[0], times[-1], 0.01)))).max() < 0.1


def test_an_exercise_test_rises_by_stages_and_recovers():
    (test,) = ecgsynth.load("lead_matrix").generate(profile="exercise", age=40, heart_rate=65, diagnoses=["STD_"])

    def around(minute):
        return test.part(round(500 * (60 * minute - 10)), round(500 * 60 * minute))

    rates = [around(minute).beats.heart_rate(500) for minute in (2, 5, 8, 11, 14, 15, 20)]
    assert test.seconds == 1200
    assert rates[0] == pytest.approx(65, abs=5)
    assert (np.diff(rates[:5]) > 12).all()
    assert 155 < rates[4] < 182
    assert rates[4] - 12 > rates[5] > rates[6] > rates[0]
    assert test.noise
    assert all(2 * 30_000 <= start <= 14 * 30_000 + 500 for start, _, _ in test.noise)  # on the treadmill
    (plain,) = ecgsynth.load("lead_matrix").generate(profile="exercise", age=40, heart_rate=65)
    shift = np.abs(test.lead("V5") - plain.lead("V5")).reshape(20, -1).max(axis=1)
    assert shift[:8].max() == shift[-1] == 0
    assert shift[13] > 0.12


def test_the_default_profile_is_steady():
    (default,), (steady,) = GAUSSIAN.generate(), GAUSSIAN.generate(profile="steady")
    np.testing.assert_array_equal(default.signal, steady.signal)
    assert steady.noise is None


@pytest.mark.slow
@pytest.mark.parametrize("form", ["wfdb", "edf"])
def test_a_long_record_is_written_in_pieces_with_its_labels_and_has_an_overview(form, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "MAX_HELD_VALUES", 0)
    monkeypatch.setattr(job, "_PIECE_SAMPLES", 7001)
    asked = {"profile": "holter", "af_burden": 0.4, "seconds": 1800, "fs": 100, "leads": 2, "seed": 2}
    arguments = [f"{key}={value}" for key, value in asked.items()]
    assert main(["generate", "generator=gaussian", f"format={form}", f"out={tmp_path}", *arguments]) == 0
    path = tmp_path / {"wfdb": "00000.hea", "edf": "00000.edf"}[form]
    back, (record,) = ecgsynth.read(path), GAUSSIAN.generate(**asked)
    np.testing.assert_allclose(back.signal, record.signal, atol=6e-4)
    np.testing.assert_equal(back.waves, record.waves)
    assert (back.beats, back.episodes, back.noise) == (record.beats, record.episodes, record.noise)
    assert record.noise
    if form == "wfdb":
        marks = wfdb.rdann(str(path.with_suffix("")), "atr")
        assert {"(N", "(AFIB"} <= set(marks.aux_note)
        assert marks.symbol.count("~") == 2 * len(record.noise)
    assert main(["plot", str(path), f"out={tmp_path / 'a.svg'}"]) == 0
    assert "heart rate (bpm)" in (tmp_path / "a.svg").read_text("utf-8")
    titles = [axes.get_title("left").split(":")[0] for axes in ecgsynth.plot(record).axes[2:]]
    assert sorted(titles) == sorted({rhythm for _, _, rhythm in record.episodes})
    assert len(ecgsynth.plot(record, seconds=10).axes) == 1


def test_a_stream_writes_its_episodes_and_noise(tmp_path):
    asked = {"profile": "holter", "af_burden": 0.4, "seconds": 900, "fs": 50, "seed": 2}
    arguments = [f"{key}={value}" for key, value in asked.items()]
    assert main(["stream", "generator=gaussian", f"out={tmp_path / 'a.csv'}", *arguments]) == 0
    back, (record,) = ecgsynth.read(tmp_path / "a.csv"), GAUSSIAN.generate(**asked)
    assert (back.episodes, back.noise) == (record.episodes, record.noise)
    assert record.noise


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("profile=holter af_burden=30", "for 30% give 0.3"),
        ("profile=holter af_burden=-0.1", "af_burden must be from 0 to 1"),
        ("af_burden=0.3", "af_burden is for profile=holter"),
        ("profile=holtr", "did you mean 'holter'"),
        ("profile=holter rhythm=vt", "a timeline makes any"),
        ("profile=holter pattern=NV", "draws its own ectopic beats"),
        ("profile=holter heart_rate=200", "the day's mean"),
        ("profile=holter rhythm=sinus af_burden=0.5", "contradicts"),
        ("profile=holter seconds=1e7", "seconds must be from"),
        ("profile=exercise seconds=10", "the length of an exercise test"),
        ("timeline=[{seconds:-3}]", "step 1: seconds must be at least 1"),
        ("timeline=none.yaml", "no timeline at"),
    ],
)
def test_a_bad_request_is_named_before_anything_is_written(arguments, message, tmp_path, capsys):
    assert main(["generate", "generator=gaussian", f"out={tmp_path / 'out'}", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_record_that_fits_neither_memory_nor_disk_is_refused(tmp_path, monkeypatch, capsys):
    with pytest.raises(InputError, match="15 GB"):
        GAUSSIAN.generate(profile="holter", seconds=7 * DAY_S, leads=12)
    usage = job.shutil.disk_usage(tmp_path)._replace(free=10**8)
    monkeypatch.setattr(job.shutil, "disk_usage", lambda _: usage)
    assert main(["generate", "generator=gaussian", "profile=holter", f"out={tmp_path / 'out'}"]) == 2
    assert "0.1 free" in capsys.readouterr().err


def test_band_noise_has_its_size_in_its_band():
    noise = band_noise(np.random.default_rng(0), 2**16, {"lf": 0.03})
    power, hertz = np.abs(np.fft.rfft(noise)) ** 2, np.fft.rfftfreq(2**16, 0.25)
    assert noise.std() == pytest.approx(0.03, rel=0.05)
    assert power[(hertz < 0.04) | (hertz > 0.15)].sum() < 1e-12 * power.sum()


def test_the_fit_recovers_a_focus():
    rng, focus = np.random.default_rng(0), Focus("V", 0.02, 0, second=0.3, further=0.4, bigeminy=0.25, trigeminy=0.1)
    beats = [beat or "N" for _ in range(3000) for beat in (*focus.event(rng), *"N" * 50)]
    found = Focus.of("V", class_figures(np.array(beats), "V"))
    assert (found.second, found.further, found.bigeminy, found.trigeminy) == pytest.approx(
        (0.3, 0.4, 0.25, 0.1), abs=0.03
    )


def test_a_drawn_patient_fits_what_is_given():
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([5, 10], [[1, 1.6], [1.6, 4]], 2000)
    fitted = Distribution(**distribution([{"a": a, "b": b} for a, b in rows]))
    drawn = [fitted.draw(rng, a=6)["b"] for _ in range(500)]
    assert np.mean(drawn) == pytest.approx(10 + 0.9 * 1.6, abs=0.2)  # the correlation is shrunk by a tenth
