"""What holds for every generator."""

import subprocess
import sys
from functools import cache
from itertools import islice

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

import ecgsynth
from ecgsynth import InputError
from ecgsynth.core.leads import LAW_RESIDUAL
from ecgsynth.generators.recorder import Recorder
from ecgsynth.generators.registry import GENERATORS, option_names

QUICK = ["gaussian", "markov", "template", "fourier", "lead_matrix"]


@cache
def load(name, **options):
    return ecgsynth.load(name, **({"steps": 2, "guidance": 1} if name == "hybrid" else {}), **options)


def twelve(name):
    return load(name, **({"leads": 12} if "leads" in option_names(name) else {}))


@pytest.mark.parametrize("name", GENERATORS)
def test_it_works_with_no_argument_and_records_depend_on_seed_and_index(name):
    (first,), three, (other,) = load(name).generate(), load(name).generate(3), load(name).generate(seed=1)
    assert first.signal.shape == (12 if name in ("hybrid", "lead_matrix") else 1, 5000)
    assert (first.origin.generator, first.beats is None) == (name, name == "lstm")
    np.testing.assert_allclose(three[0].signal, first.signal, atol=1e-3)
    assert min(np.abs(record.signal - first.signal).max() for record in (*three[1:], other)) > 0.1


@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize(("fs", "chunk_seconds", "artifacts"), [(500, 1, None), (129.92, 0.37, ["muscle", "motion"])])
def test_joined_chunks_are_one_long_record(name, fs, chunk_seconds, artifacts):
    asked = {"seed": 3, "fs": fs, "artifacts": artifacts}
    (whole,) = load(name).generate(seconds=37, **asked)
    chunks = list(islice(load(name).stream(chunk_seconds=chunk_seconds, **asked), round(37 / chunk_seconds)))
    np.testing.assert_array_equal(np.hstack([chunk.signal for chunk in chunks]), whole.signal)
    start = 0
    for chunk in chunks:
        part, start = whole.part(start, start + chunk.signal.shape[1]), start + chunk.signal.shape[1]
        assert (chunk.beats, chunk.condition) == (part.beats, whole.condition)


@pytest.mark.parametrize("name", QUICK)
def test_a_short_record_is_the_start_of_a_long_one_and_blocks_leave_no_seam(name):
    generator = load(name, noise=0) if name == "lead_matrix" else load(name)
    (short,), (long,) = (generator.generate(seconds=s, fs=4000, heart_rate=97, beat_class="N") for s in (3, 120))
    np.testing.assert_array_equal(long.signal[:, :12_000], short.signal)
    assert np.abs(np.diff(long.signal, 2)[:, 39_998::40_000]).max() < 0.003


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize(
    ("heart_rate", "fs"), [(30, 50), (47, 10_000), (72, 129.92), (150, 360), (220, 500), (220, 50)]
)
def test_the_rate_is_met_and_annotations_sit_on_the_r_peaks(name, heart_rate, fs):
    (record,) = load(name).generate(seconds=60, fs=fs, heart_rate=heart_rate, beat_class="N", seed=heart_rate)
    assert record.signal.shape[1] == round(60 * fs)
    rr = np.diff(record.beats.samples) / fs
    steady = rr[record.beats.states[1:] == "Normal"] if name == "markov" else rr
    assert 60 / steady.mean() == pytest.approx(heart_rate, abs=2 if (name, fs) == ("markov", 50) else 1)
    size, reach = np.square(record.signal).sum(axis=0), max(2, round(0.04 * fs))
    misses = [np.argmax(size[peak - reach : peak + reach + 1]) - reach for peak in record.beats.samples[1:-1]]
    assert np.percentile(np.abs(misses), 95) <= max(1, 0.006 * fs)


@pytest.mark.parametrize("name", QUICK)
@pytest.mark.parametrize("heart_rate", [40, 80, 180])
def test_without_variability_a_detector_finds_the_rate(name, heart_rate):
    (record,) = load(name, variability=0).generate(seconds=20, heart_rate=heart_rate, beat_class="N")
    found = ecgsynth.measure(record)
    assert found.heart_rate == pytest.approx(heart_rate, abs=1)
    assert found.sdnn_ms < 3


@pytest.mark.parametrize("name", QUICK)
def test_qt_follows_the_rate_and_qrs_does_not(name):
    options = {"spread": 0, "noise": 0} if name == "lead_matrix" else {"leads": 12}
    asked = {"diagnoses": ["NORM", "SR"], "age": 50, "sex": "male"} if name == "lead_matrix" else {}
    generator = load(name, variability=0, **options)
    slow, fast = (ecgsynth.measure(generator.generate(heart_rate=rate, **asked)[0]) for rate in (50, 110))
    assert fast.qrs_ms == pytest.approx(slow.qrs_ms, abs=10)
    assert 0.65 < fast.qt_ms / slow.qt_ms < 0.82
    assert 370 < slow.qtc_fridericia_ms < 460


@pytest.mark.parametrize("name", GENERATORS)
def test_twelve_leads_are_lawful_with_artifacts_too(name):
    (record,) = twelve(name).generate(
        artifacts=["white", "bursts", "baseline", "mains60", "muscle", "motion"], snr_db=6
    )
    assert record.leads == ecgsynth.LEADS
    assert max(np.abs(LAW_RESIDUAL @ signal).max() for signal in (record.signal, record.clean)) < 1e-5
    np.testing.assert_array_equal(record.clean, twelve(name).generate()[0].signal)
    assert 10 * np.log10(np.mean(record.clean**2) / np.mean((record.signal - record.clean) ** 2)) == pytest.approx(
        6, abs=0.01
    )


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("lstm", {"heart_rate": 60}, "lstm cannot honour heart_rate; .* no beats"),
        ("gaussian", {"age": 60}, "gaussian cannot honour age"),
        ("gaussian", {"diagnoses": ["CLBBB"]}, "cannot make the statement CLBBB; it knows NORM"),
        ("markov", {"beat_class": "V"}, "cannot make beat class V"),
        ("template", {"pattern": "NNV"}, "cannot honour pattern"),
        ("fourier", {"heart_rate": 25}, "from 30 to 220"),
    ],
)
def test_what_cannot_be_honoured_is_refused_at_once(name, asked, message):
    for call in (load(name).generate, load(name).stream):
        with pytest.raises(InputError, match=message):
            call(**asked)


def test_the_numpy_generators_load_no_torch():
    code = (
        f"import sys, ecgsynth; [ecgsynth.load(name).generate() for name in {QUICK}]; assert 'torch' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_blas_has_one_thread_while_a_record_is_made_and_the_users_number_afterwards(monkeypatch):
    blas = ThreadpoolController().select(internal_api="openblas").select(threading_layer="pthreads")
    if not blas.info():
        pytest.skip("numpy does not use OpenBLAS")
    inside, take = [], Recorder.take

    def threads():
        return {library["num_threads"] for library in blas.info()}

    def watched(*arguments):
        inside.append(threads())
        return take(*arguments)

    monkeypatch.setattr(Recorder, "take", watched)
    with blas.limit(limits=2):
        load("gaussian").generate()
        between = [threads() for _ in load("gaussian").stream(seconds=2)]
    assert (inside, between) == ([{1}] * 3, [{2}] * 2)
