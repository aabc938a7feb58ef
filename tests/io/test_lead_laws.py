"""What the lead laws prove about a file is corrected; what they only show to be wrong is refused."""

import numpy as np
import pytest
from sample_files import EIGHT, edf_record, save, table, twelve, wfdb_record
from scipy.io import savemat

import ecgsynth
from ecgsynth import LEADS, InputError, Record
from ecgsynth.io.files import read_with_notes
from ecgsynth.io.folder import Folder

pytestmark = pytest.mark.filterwarnings("error")
SIGNAL = twelve(100, 5)
COUNTS = np.round(1000 * SIGNAL)
CHEST = list(range(6, 12))


def wfdb_with_gains(folder, gains, counts=COUNTS, leads=LEADS):
    lines = (f"a.dat 16 {gain:g}/mV 16 0 0 0 0 {lead.lower()}\n" for gain, lead in zip(gains, leads, strict=True))
    return wfdb_record(folder, f"a {len(leads)} 100 500\n" + "".join(lines), *counts)


def as_csv(folder, x, leads):
    return save(folder / "a.csv", table(f"time,{','.join(leads)}\n", np.arange(500) / 100, *x))


def as_npz(folder, x, leads):
    np.savez(folder / "a.npz", signal=x, fs=100, leads=leads, units="mV")
    return folder / "a.npz"


def as_edf(folder, x, leads):
    return edf_record(folder / "a.edf", [(lead, "mV", row) for lead, row in zip(leads, x, strict=True)], 100)


def as_wfdb(folder, x, leads):
    gains = 30_000 / np.abs(x).max(axis=1)
    return wfdb_with_gains(folder, gains, x * gains[:, None], leads)


FORMATS = pytest.mark.parametrize("write", [as_csv, as_npz, as_edf, as_wfdb])


def scaled(factor, *leads):
    return SIGNAL * np.where(np.isin(LEADS, leads), factor, 1)[:, None]


def assert_true_signal(record, rows=slice(None)):
    assert record.leads == tuple(np.array(LEADS)[rows])
    np.testing.assert_allclose(record.signal, SIGNAL[rows], atol=2e-3)


def test_gains_that_scale_each_lead_to_one_millivolt_are_replaced(tmp_path):
    path = wfdb_with_gains(tmp_path, np.ptp(COUNTS, axis=1))
    record, reading = read_with_notes(path)
    assert_true_signal(record)
    assert "as in LUDB" in reading.facts["corrected"]
    assert_true_signal(Folder(tmp_path)[0])
    part = ecgsynth.read(path, leads=["V3"], start=1, seconds=0.1)
    np.testing.assert_allclose(part.signal[0], SIGNAL[8, 100:110], atol=1e-3)
    np.testing.assert_allclose(Folder(tmp_path, gain=500)[0].signal, 2 * SIGNAL, atol=2e-3)


def test_wrong_gains_of_unknown_counts_are_refused(tmp_path):
    path = wfdb_with_gains(tmp_path, np.arange(100, 340, 20), COUNTS / 2)
    with pytest.raises(InputError, match=r"its gains are wrong.* gain=1000"):
        ecgsynth.read(path)
    assert_true_signal(ecgsynth.read(path, gain=500))


def test_two_wrong_gains_among_right_ones(tmp_path):
    assert_true_signal(ecgsynth.read(wfdb_with_gains(tmp_path, [1000, 1, 1000, 200, *[1000] * 8])))


@pytest.mark.parametrize(("name", "stated", "true"), [("HR00001", 200, 1000), ("E00001", 4880, 1000), ("B1", 500, 500)])
def test_the_known_wrong_gains_of_the_challenge_2020(tmp_path, name, stated, true):
    savemat(tmp_path / f"{name}.mat", {"val": np.int16(np.round(true * SIGNAL))}, format="4")
    lines = "".join(f"{name}.mat 16+24 {stated}/mV 16 0 0 0 0 {lead}\n" for lead in LEADS)
    assert_true_signal(ecgsynth.read(save(tmp_path / f"{name}.hea", f"{name} 12 100 500\n{lines}")))


def test_ludb_has_its_true_amplitudes(corpus):
    for header in corpus("ludb").glob("data/*.hea"):
        microvolts = np.fromfile(header.with_suffix(".dat"), "<i2").reshape(-1, 12).T
        difference = ecgsynth.read(header).signal - microvolts / 1000  # the header's baseline
        assert np.ptp(difference, axis=1).max() < 1e-5, header


@FORMATS
@pytest.mark.parametrize("factor", [1, 1000, 0.001, -1, 1.5])
@pytest.mark.parametrize("lead", ["I", "II", "III", "aVR", "aVF"])
def test_one_limb_lead_of_the_wrong_size(tmp_path, write, factor, lead):
    assert_true_signal(ecgsynth.read(write(tmp_path, scaled(factor, lead), LEADS)))


@FORMATS
def test_three_limb_leads_prove_a_unit(tmp_path, write):
    assert_true_signal(ecgsynth.read(write(tmp_path, scaled(1000, "II")[:3], LEADS[:3])), slice(3))


@FORMATS
@pytest.mark.parametrize(
    ("factor", "leads", "rows"),
    [
        (1000, ["V4"], range(12)),
        (0.001, ["V4"], range(12)),
        (1000, LEADS[6:], range(12)),
        (1000, ["I", "aVL"], range(12)),
        (1000, ["II"], EIGHT),
        (1000, ["V1"], [1, 6]),
    ],
)
def test_other_leads_in_other_units_are_refused(tmp_path, write, factor, leads, rows):
    path = write(tmp_path, scaled(factor, *leads)[list(rows)], [LEADS[k] for k in rows])
    with pytest.raises(InputError, match=f"mV in {', '.join(leads)}, and .* different units|states no unit"):
        ecgsynth.read(path)
    with pytest.raises(InputError, match="different units"):
        ecgsynth.read(path, units="mV")


@pytest.mark.parametrize("write", [as_npz, as_edf, as_wfdb])
@pytest.mark.parametrize(("factor", "unit"), [(1000, "uV"), (0.001, "V")])
def test_a_stated_unit_that_no_ecg_fits_is_refused(tmp_path, write, factor, unit):
    path = write(tmp_path, factor * SIGNAL, LEADS)
    with pytest.raises(InputError, match="which no ECG does, so its unit or gain is wrong; give units="):
        ecgsynth.read(path)
    with pytest.warns(UserWarning, match=f"was read in {unit}"):
        assert_true_signal(ecgsynth.read(path, units=unit))


def test_small_whole_numbers_are_no_millivolts(tmp_path):
    with pytest.raises(InputError, match="whole numbers cannot be mV"):
        ecgsynth.read(as_csv(tmp_path, np.round(20 * SIGNAL[1:2]), ["II"]))


@pytest.mark.parametrize("size", [0, 0.001])
def test_a_loose_electrode_is_no_other_unit(tmp_path, size):
    signal = SIGNAL.copy()
    signal[9] = np.random.default_rng(0).normal(0, size, 500)
    np.testing.assert_allclose(ecgsynth.read(as_csv(tmp_path, signal, LEADS)).signal, signal, atol=1e-6)


def test_an_empty_lead_is_named(tmp_path):
    with pytest.warns(UserWarning, match="V4 has no values"):
        ecgsynth.read(as_csv(tmp_path, scaled(np.nan, "V4"), LEADS))


@FORMATS
@pytest.mark.parametrize("limb", [[0, 1, 2, 3, 5, 4], [1, 0, 2, 3, 4, 5]])
def test_limb_leads_under_each_others_names(tmp_path, write, limb):
    assert_true_signal(ecgsynth.read(write(tmp_path, SIGNAL[limb + CHEST], LEADS)))


@pytest.mark.parametrize(
    ("signal", "cause"),
    [
        (SIGNAL / np.ptp(SIGNAL, axis=1, keepdims=True), "each has a scale of its own"),
        (SIGNAL[[1, 0, 2]], "their names are mixed up"),
        (SIGNAL[[3, 4, 5, 0, 1, 2]], "their names are mixed up"),
        (scaled(-1, "I", "II"), "their names are mixed up, or some are inverted"),
        (np.roll(SIGNAL, 6, axis=0), "limb leads and chest leads have each other's names"),
    ],
)
def test_a_fault_that_cannot_be_undone_is_refused(tmp_path, signal, cause):
    path = as_csv(tmp_path, signal, LEADS[: len(signal)])
    with pytest.raises(InputError, match=f"break the lead laws .* because {cause}"):
        ecgsynth.read(path)
    with pytest.warns(UserWarning, match="as the file holds them"):
        np.testing.assert_allclose(ecgsynth.read(path, units="mV").signal, signal, atol=1e-6)


@pytest.mark.parametrize("rows", [slice(None), slice(2, 3)])
def test_noise_that_breaks_the_laws_is_kept(tmp_path, rows):
    signal = SIGNAL.copy()
    signal[rows] += np.random.default_rng(0).normal(0, 0.03 if rows.start is None else 0.2, signal[rows].shape)
    with pytest.warns(UserWarning, match="as the file holds them"):
        np.testing.assert_allclose(ecgsynth.read(as_csv(tmp_path, signal, LEADS)).signal, signal, atol=1e-6)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".hea", ".edf", ".dcm"])
def test_our_own_files_are_never_corrected(tmp_path, suffix):
    signal = scaled(-1, "aVR")
    ecgsynth.write(Record(signal, 100), tmp_path / f"a{suffix}")
    with pytest.warns(UserWarning, match="as the file holds them"):
        np.testing.assert_allclose(ecgsynth.read(tmp_path / f"a{suffix}").signal, signal, atol=1e-3)


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".npz", ".mat"])
@pytest.mark.parametrize(
    "order",
    [
        [*CHEST, *range(6)],
        [*EIGHT, 2, 3, 4, 5],
        [5, 4, 3, 0, 1, 2, *CHEST],
        [0, 1, 2, 3, 5, 4, *CHEST],
        [5, 4, 3, 0, 1, 2],
    ],
    ids=["chest first", "derived last", "alphabetical", "MIMIC", "six"],
)
def test_the_order_of_unnamed_leads_is_proven(tmp_path, suffix, order):
    path, rows = tmp_path / f"a{suffix}", SIGNAL[order]
    writers = {".npy": np.save, ".npz": np.savez, ".mat": lambda path, x: savemat(path, {"val": x})}
    writers.get(suffix, lambda path, x: save(path, table("", *x)))(path, rows)
    assert_true_signal(ecgsynth.read(path, fs=100), slice(len(order)))


@pytest.mark.parametrize(
    ("rows", "example"),
    [
        (SIGNAL[:8], "I,II,III,aVR,aVL,aVF,V1,V2"),
        (SIGNAL[[*CHEST, 0, 1]], "I,II,V1,V2,V3,V4,V5,V6"),
        (SIGNAL[CHEST], "I,II,III,aVR,aVL,aVF"),
        (scaled(-1, "I"), ",".join(LEADS)),
        (scaled(-1, "aVR")[[4, 0, 3, 1, 5, 2, *CHEST]], ",".join(LEADS)),
    ],
    ids=["the first eight", "eight independent", "chest leads", "an inverted lead", "Cabrera"],
)
def test_an_order_that_is_not_proven_needs_names(tmp_path, rows, example):
    with pytest.raises(InputError, match=rf"give their names, as leads=\[{example}\]"):
        ecgsynth.read(save(tmp_path / "a.csv", table("", *rows)), fs=100)
