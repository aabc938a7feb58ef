import numpy as np
import pytest
import torch
from fixtures import beat_times, ecg, waveform

import ecgsynth
from ecgsynth import InputError, Record
from ecgsynth.data.corpora.mitdb import DS1
from ecgsynth.generators.markov import STATES, TRANSITIONS
from ecgsynth.studies.reproduce.kalmykov import cycle_correlation, sources, variability


def one(name, asked=None, **options):
    return ecgsynth.load(name, **options).generate(**asked or {})[0]


def around(record, start_s, stop_s, chosen=slice(1, -1), lead=0):
    offsets = np.arange(round(start_s * record.fs), round(stop_s * record.fs))
    return record.signal[lead, record.beats.samples[chosen, None] + offsets]


def test_gaussian_has_the_papers_jitter_and_switches_clusters_as_often_as_asked():
    record = one("gaussian", {"seconds": 1500, "heart_rate": 60, "fs": 200}, switch=0.3, modulation=0)
    states, rr = record.beats.states, np.diff(record.beats.samples) / 200
    assert np.mean(states[1:] != states[:-1]) == pytest.approx(0.3, abs=0.04)
    assert rr.std() == pytest.approx(0.2 / 3**0.5, rel=0.1)
    heights = [record.signal[0, record.beats.samples[states == name]].mean() for name in "CAB"]
    assert np.diff(heights).min() > 0.08


def test_markov_follows_its_matrix_and_its_states_set_the_rate(tmp_path):
    record = one("markov", {"seconds": 6000, "heart_rate": 70, "fs": 100})
    states, counts = np.array([list(STATES).index(state) for state in record.beats.states]), np.zeros((4, 4))
    np.add.at(counts, (states[:-1], states[1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(axis=1, keepdims=True), TRANSITIONS, atol=0.05)
    normal, tachy, brady, arrh = (np.diff(record.beats.samples)[states[1:] == k] for k in range(4))
    assert tachy.max() < normal.min() < normal.max() < brady.min()
    assert arrh.std() > 5 * normal.std()
    for suffix in (".hea", ".csv"):
        ecgsynth.write(record.part(0, 9000), tmp_path / f"a{suffix}")
        assert ecgsynth.read(tmp_path / f"a{suffix}").beats == record.part(0, 9000).beats
    rows = {"Normal": {"brady": 1}, "Brady": {"Normal": 1}}
    assert set(one("markov", transitions=rows).beats.states[::2]) in ({"Normal"}, {"Brady"})


@pytest.mark.parametrize("name", ["gaussian", "fourier", "lead_matrix"])
def test_beat_classes_and_fibrillation_show_in_the_signal(name):
    options = {"variability": 0} | ({"spread": 0, "noise": 0} if name == "lead_matrix" else {"leads": 12})
    mixed = one(name, {"pattern": "NNVNNSNNF", "heart_rate": 60, "seconds": 12, "diagnoses": ["SR"]}, **options)
    assert "".join(mixed.beats.classes[:9]) == "NNVNNSNNF"
    shapes = np.hstack([around(mixed, -0.05, 0.08, slice(1, 9), lead) for lead in range(12)])
    unlike = np.linalg.norm(shapes - shapes[0], axis=1) / np.linalg.norm(shapes[0])
    assert unlike[4] < 0.2 < unlike[7] < unlike[1]
    sinus, fibrillating = (
        one(name, {"diagnoses": [code], "heart_rate": 60, "seconds": 120}, **options) for code in ("SR", "AFIB")
    )
    p_waves = [np.ptp(around(record, -0.22, -0.08, lead=1).mean(axis=0)) for record in (sinus, fibrillating)]
    assert p_waves[0] > 0.05 > 2 * p_waves[1]


@pytest.mark.parametrize("name", ["gaussian", "markov", "fourier", "lead_matrix"])
def test_a_wave_can_be_set_and_read(name):
    wanted = {"amplitude_mv": -0.6, "duration_ms": 160, "time_ms": 300}
    generator = ecgsynth.load(
        name, waves={"t": wanted}, variability=0, **({"noise": 0} if name == "lead_matrix" else {})
    )
    asked = {"heart_rate": 75} | ({"diagnoses": ["NORM", "SR"]} if name == "lead_matrix" else {})
    assert generator.waves(**{} if name == "fourier" else asked)["T"] == pytest.approx(wanted, rel=0.01)
    (record,) = generator.generate(**asked)
    after = np.array([around(record, 0.1, 0.5, lead=lead).mean(axis=0) for lead in range(len(record.leads))])
    assert after.min() == pytest.approx(-0.6, abs=0.04)
    assert 0.1 + after.min(axis=0).argmin() / 500 == pytest.approx(0.3, abs=0.035)


@pytest.fixture(scope="module")
def source():
    rr = 0.85 + 0.08 * np.sin(np.arange(140) / 2.2) + 0.01 * np.random.default_rng(0).standard_normal(140)
    return Record(waveform(0.4 + rr.cumsum(), 250, 120, seed=5)[[1, 6, 9]], 250, ("MLII", "V1", "V4"))


def assert_like_its_source(source, **asked):
    made = one("template", asked, record=source)
    assert made.leads == source.leads
    assert cycle_correlation(made, source) >= 0.98
    assert variability(made) == pytest.approx(variability(source), rel=0.15)


@pytest.mark.parametrize(("seconds", "seed"), [(60, 0), (60, 1), (600, 2)])
def test_template_keeps_its_sources_cycle_and_variability(source, seconds, seed):
    assert_like_its_source(source, seconds=seconds, seed=seed)


def test_template_on_real_records(corpus):
    for record in sources(corpus("mitdb"), DS1).values():
        assert_like_its_source(record, seconds=300, fs=360)


def test_independent_intervals_inflate_rmssd_as_in_the_paper(source):
    made = one("template", {"seconds": 300}, record=source, correlated_rr=False)
    assert ecgsynth.measure(made).rmssd_ms > 2 * ecgsynth.measure(source).rmssd_ms


def test_template_passes_over_gaps_and_ventricular_beats(tmp_path):
    signal = waveform(beat_times(60, 30), seconds=30, wide={4, 9, 14})
    signal[:, 10_000:11_000] = np.nan
    ecgsynth.write(Record(signal, 500), tmp_path / "a.hea")
    assert cycle_correlation(one("template", record=tmp_path / "a"), ecg()) > 0.995


def test_the_coefficients_are_those_of_the_papers_series(source):
    generator = ecgsynth.load("fourier", record=source, harmonics=256, leads="V4")
    (a,), (b,) = generator.coefficients()
    angles = 2 * np.pi * np.outer(np.arange(512) / 512, np.arange(1, 257))
    np.testing.assert_allclose(
        a[0] / 2 + np.cos(angles) @ a[1:] + np.sin(angles) @ b[1:], generator.source_cycle.values[0], atol=1e-9
    )


def test_more_harmonics_come_nearer(source):
    made = [one("fourier", record=source, leads=source.leads, harmonics=count) for count in (10, 20, 40)]
    likeness = [cycle_correlation(record, source) for record in made]
    assert likeness[0] < likeness[1] < likeness[2] > 0.98


def test_without_hold_qrs_the_qrs_stretches_as_in_the_paper():
    slow, fast = (one("fourier", {"heart_rate": rate}, hold_qrs=False, variability=0) for rate in (50, 100))
    widths = [np.sum(around(record, -0.05, 0.05)[0] > 0.5) for record in (slow, fast)]
    assert widths[0] / widths[1] == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize(
    ("row", "scale", "head"), [("{:.4f},{:.4f}", 1, ""), ("{:.1f};{:.4f}", 1000, "My beat\nms;mV\n")]
)
def test_fourier_from_digitised_points(tmp_path, row, scale, head):
    times = np.random.default_rng(0).permutation(np.r_[np.arange(0, 1.01, 0.02), np.arange(0.355, 0.45, 0.005)])
    text = "\n".join(row.format(time * scale, ecg().signal[1, round(time * 500)]) for time in times)
    (tmp_path / "p.csv").write_text(head + (text.replace(".", ",") if ";" in row else text))
    made = one("fourier", points=tmp_path / "p.csv")
    assert made.condition.heart_rate == pytest.approx(60)
    assert cycle_correlation(made, Record(ecg().signal[1:2], 500, ("II",))) > 0.99


def test_one_wave_of_a_records_cycle_is_adjusted_and_the_rest_stays():
    plain, changed = (
        one("fourier", record=ecg(), variability=0, waves=waves) for waves in (None, {"T": {"amplitude_mv": 0.7}})
    )
    assert around(changed, 0.1, 0.45).max() == pytest.approx(0.7, abs=0.04)
    np.testing.assert_allclose(around(changed, -0.3, 0.03), around(plain, -0.3, 0.03), atol=0.03)


@pytest.mark.parametrize("name", ["fourier", "lead_matrix"])
def test_pathologies_have_their_textbook_signs(name):
    options = {"spread": 0, "noise": 0} if name == "lead_matrix" else {"leads": 12}
    codes = ("NORM", "CLBBB", "CRBBB", "1AVB", "LAFB", "LVH", "ISC_")
    made = {code: one(name, {"diagnoses": [code, "SR"], "heart_rate": 70}, **options) for code in codes}
    found = {code: ecgsynth.measure(record) for code, record in made.items()}
    assert found["NORM"].qrs_ms + 20 < min(found["CLBBB"].qrs_ms, found["CRBBB"].qrs_ms)
    assert around(made["CLBBB"], -0.03, 0.08, lead=6).mean() < 0 < around(made["CRBBB"], 0.02, 0.08, lead=6).mean()
    assert found["1AVB"].pr_ms > found["NORM"].pr_ms + 30
    assert found["LAFB"].axis_deg < -25 < 0 < found["NORM"].axis_deg
    assert np.ptp(made["LVH"].signal[10]) > 1.1 * np.ptp(made["NORM"].signal[10])
    assert around(made["ISC_"], 0.15, 0.3, lead=10).mean() < 0.3 * around(made["NORM"], 0.15, 0.3, lead=10).mean()


def test_the_lstm_carries_its_state_and_has_no_typical_beat():
    from ecgsynth.training.lstm import LSTMModule

    module, noise = LSTMModule(inputs=2, hidden=8, layers=2, memory=1, size_mv=0.2), torch.randn(1, 90, 2)
    in_parts = torch.cat([module(part) for part in noise.split(25, dim=1)], 2)
    torch.testing.assert_close(in_parts, module.network(noise)[0])
    record = one("lstm", leads=12)
    assert record.signal[0].std() == pytest.approx(0.2, rel=0.2)
    assert np.isnan(ecgsynth.measure(record).qrs_ms)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("markov", {"transitions": [[0.5, 0.1, 0.1, 0.1], *TRANSITIONS[1:]]}, "that of Normal sums to 0.8"),
        ("markov", {"transitions": [[1, 0], [0, 1]]}, "4 rows of 4"),
        ("markov", {"transitions": [[1.5, -0.5, 0, 0]] * 4}, "from 0 to 1"),
        ("markov", {"transitions": {"Tachi": {"Normal": 1}}}, "did you mean 'Tachy'"),
        ("template", {"record": Record(np.zeros((12, 5000)), 500)}, "no beats"),
        ("template", {"record": Record(np.random.default_rng(0).standard_normal((12, 5000)), 500)}, "no beats"),
        ("template", {"record": "nowhere/100"}, "no record at"),
        ("template", {"record": ecg(), "leads": "MLII"}, "unknown lead 'MLII'"),
        ("fourier", {"harmonics": 129, "resolution": 256}, "holds 128 harmonics, not 129"),
        ("fourier", {"resolution": 300}, "256, 512 or 1024"),
        ("gaussian", {"leads": 5}, "leads must be"),
        ("gaussian", {"waves": {"U": {"amplitude_mv": 1}}}, "unknown wave 'U'"),
        ("gaussian", {"waves": {"T": {"amplitude": 1}}}, "did you mean 'amplitude_mv'"),
        ("lead_matrix", {"waves": {"QRS": {"time_ms": 5}}}, "cannot be set"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        ecgsynth.load(name, **options)


def test_baseline_wander_does_not_bend_the_waves_that_lead_matrix_fits():
    generator = ecgsynth.load("lead_matrix")
    (record,) = generator.generate(diagnoses=["NORM", "SR"])
    wandering = ecgsynth.Record(record.signal + np.sin(np.arange(5000) * 2 * np.pi / 2000), 500)
    change = generator.reconstruct(wandering).signal - generator.reconstruct(record).signal
    assert change.std(axis=1).mean() < 0.03
