"""`ecgsynth.evaluate` on arrays, Records, folders and generators."""

import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from fixtures import ecg, make_ptbxl
from matplotlib.figure import Figure
from matplotlib.text import Text

import ecgsynth
from ecgsynth import Condition, InputError, Record
from ecgsynth.cli.main import main
from ecgsynth.data import FolderDataModule, GeneratorDataModule, PTBXLDataModule
from ecgsynth.evaluation.metric_info import METRIC_INFO, SECTIONS, MetricInfo
from ecgsynth.evaluation.metrics import FID, bootstrap, encode
from ecgsynth.evaluation.metrics.base import Statistic
from ecgsynth.signal.filters import bandpass, resample


@pytest.fixture(autouse=True)
def _few_bootstrap_draws(monkeypatch):
    monkeypatch.setattr(bootstrap, "DRAWS", 10)


def signals(n, first=0, fs=100, seconds=4):
    return np.array([ecg(55 + i % 40, fs, seconds, seed=i).signal for i in range(first, first + n)])


FEW, OTHERS = signals(3), signals(3, 10)


@pytest.mark.slow
def test_arrays_get_the_fid_of_the_public_metric_and_leave_no_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ECGSYNTH_CACHE", str(tmp_path / "cache"))
    generated, reference = 0.7 * signals(50), signals(50, 100)
    result = ecgsynth.evaluate(generated, reference, fs=100)
    fid = FID()
    for real, array in ((False, generated), (True, reference)):
        fid.update(encode([Record(resample(bandpass(x, 100, 0.5, 150), 100, 500), 500) for x in array])[0], real)
    assert result.metrics["fid"] == pytest.approx(float(fid.compute()), rel=1e-3)
    assert result.metrics["power_1_15_db"] == pytest.approx(20 * np.log10(0.7), abs=0.6)
    assert "stored at 200 Hz" in result.messages["power_40_100_db"]
    assert {key for key, value in result.metrics.items() if value is None} == set(result.messages)

    report = result.save(tmp_path / "mine")
    assert "mine against records" in report.read_text(encoding="utf-8")
    assert json.loads((tmp_path / "mine/metrics.json").read_text())["metrics"] == result.metrics
    assert main(["tables", str(tmp_path / "mine")]) == 0
    assert not (tmp_path / "cache").exists()
    with pytest.raises(InputError, match="overwrite"):
        ecgsynth.evaluate(FEW, OTHERS, fs=100).save(tmp_path / "mine")


def test_every_form_of_the_same_records_gets_the_same_scores(tmp_path):
    expected = ecgsynth.evaluate(FEW, OTHERS, fs=100).metrics
    assert expected["heart_rate"] == pytest.approx(56, abs=0.5)
    for i, signal in enumerate(FEW):
        ecgsynth.write(Record(signal, 100), tmp_path / "folder" / f"{i}.npz")
    np.save(tmp_path / "samples.npy", np.asfortranarray(FEW.astype(">f8")))
    forms = [torch.tensor(FEW, requires_grad=True), list(FEW), (Record(x, 100) for x in FEW)]
    for form in [*forms, tmp_path / "folder", str(tmp_path / "samples.npy")]:
        assert ecgsynth.evaluate(form, [Record(x, 100) for x in OTHERS], fs=100).metrics == expected
    reversed_microvolts = [1000 * x[:, ::-1].astype(float) for x in (FEW, OTHERS)]
    result = ecgsynth.evaluate(*reversed_microvolts, fs=100, units="uV", leads=ecgsynth.LEADS[::-1])
    assert result.metrics == pytest.approx(expected)


@pytest.mark.parametrize(
    ("generated", "message"),
    [
        (FEW.swapaxes(1, 2), r"not \(3, 400, 12\); if it is \(n, samples, leads\)"),
        (FEW[0], r"x\[None\] for one record"),
        (FEW[None], "must have shape"),
        (FEW[:0], "empty"),
        ([], "empty"),
        (np.zeros((12, 40, 400)), "40 leads"),
        (np.where(np.arange(3)[:, None, None] == 1, np.nan, FEW), "NaN or infinite values in 1 of its 3 records"),
        (FEW * 1000, "microvolts"),
        (FEW / 1000, "like volts"),
        (FEW * np.array([1, 1, 1e300])[:, None, None], "record 2 of generated reaches"),
        (FEW[..., :150], "last 1.5 s"),
        (FEW.astype(complex), "real numbers"),
        ([FEW[0], FEW[1, :, :300]], "differ in shape"),
        ([ecg(), FEW[0]], "mixes Records"),
        ({"signal": FEW}, "not a dict"),
        ("missing.npy", "no file at"),
    ],
)
def test_bad_input_gets_one_line(generated, message):
    with pytest.raises(InputError, match=message) as error:
        ecgsynth.evaluate(generated, OTHERS, fs=100)
    assert "\n" not in str(error.value)


def test_a_bad_reference_and_a_missing_rate_are_named():
    with pytest.raises(InputError, match="reference must have shape"):
        ecgsynth.evaluate(FEW, OTHERS[0], fs=100)
    with pytest.raises(InputError, match="fs=500"):
        ecgsynth.evaluate(FEW, OTHERS)


@pytest.mark.slow
def test_other_leads_lengths_and_flat_records_get_what_can_be_computed(tmp_path):
    for k, (generated, reference) in enumerate([(FEW[:, :2], OTHERS), (FEW, signals(2, seconds=7)[:, 1:2])]):
        result = ecgsynth.evaluate(generated, reference, fs=100)
        assert result.metrics["heart_rate"] == pytest.approx(56, abs=0.5)
        assert result.messages["fid"] == "needs all 12 leads"
        assert result.save(tmp_path / str(k)).exists()
    flat = ecgsynth.evaluate(0 * FEW, OTHERS, fs=100)
    assert (flat.metrics["heart_rate"], flat.metrics["mse_bio"]) == (None, 0)
    assert flat.save(tmp_path / "flat").exists()


def test_a_generator_takes_the_labels_of_the_reference_and_training_records_show_copies():
    reference = [replace(ecg(100, 100, 4), condition=Condition(heart_rate=100))] * 2
    for generator in ("gaussian", ecgsynth.load("gaussian", leads=12)):
        result = ecgsynth.evaluate(generator, reference)
        assert result.metrics["heart_rate"] == pytest.approx(100, abs=8)
        assert result.metrics["mse_bio"] < 1e-8
    copies = ecgsynth.evaluate(FEW, OTHERS, fs=100, train=FEW)
    small_baseline = ecgsynth.evaluate(FEW, OTHERS, fs=100, train=FEW[:2])
    assert small_baseline.messages["fid"].endswith(
        "has 2: the sets are cut to the size of the train split, the baseline"
    )
    assert copies.messages["membership_auroc"].startswith("needs 5 training patients")
    training, unseen, strangers = ([ecg(60, 100, 3, seed=8 * k + i) for i in range(8)] for k in range(3))
    copied, made_up = (ecgsynth.evaluate(one, unseen, train=training) for one in (training, strangers))
    assert copied.metrics["membership_auroc"] == 1 > 0.5 > made_up.intervals["membership_auroc"][0]


@pytest.mark.slow
def test_the_verb_scores_a_npy_file_as_the_function_does(ptbxl, tmp_path, capsys):
    np.save(tmp_path / "samples.npy", FEW)
    verb = ["evaluate", f"data.root={ptbxl}", f"out={tmp_path}"]
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(FEW))
    (tmp_path / "cut.npy").write_bytes((tmp_path / "samples.npy").read_bytes()[:-9])
    np.save(tmp_path / "objects.npy", np.array([{}]))
    for name, message in {"pickle": "not a complete", "cut": "not a complete", "objects": "never loaded"}.items():
        assert main([*verb, f"generator={tmp_path / name}.npy", "generator.fs=100"]) == 2
        assert message in capsys.readouterr().err
    verb.append(f"generator={tmp_path / 'samples.npy'}")
    assert main(verb) == 2
    assert "generator.fs=500" in capsys.readouterr().err
    assert main([*verb, "generator.fs=100"]) == 0
    expected = ecgsynth.evaluate(FEW, PTBXLDataModule(ptbxl), fs=100).metrics
    assert json.loads((tmp_path / "metrics.json").read_text())["metrics"] == expected


def test_a_quick_evaluation_reads_a_sample_at_the_full_rate_and_says_what_it_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ecgsynth.evaluation.comparison._QUICK_RECORDS", 2)
    monkeypatch.setenv("ECGSYNTH_CACHE", str(tmp_path / "cache"))
    root = make_ptbxl(tmp_path / "ptbxl", folds=[1, 9, 9, 9, 10, 10, 10, 10, 10], low_rate={5, 7})
    for unread in (1, 4, 5, 7, 9):
        next(root.rglob(f"0000{unread}_*.dat")).write_bytes(b"")
    assert main(["evaluate", "generator=gaussian", "quick=true", f"data.root={root}", f"out={tmp_path}"]) == 0
    results = json.loads((tmp_path / "metrics.json").read_text())
    assert [results["records"][key] for key in ("scored", "reference", "real")] == [2, 2, 2]
    assert {results["messages"][key] for key in ("copy_share", "tstr_auroc", "prd_denoised")} == {
        "left out by quick=true"
    }
    (note,) = results["notes"]
    assert "Left out: denoising" in note
    assert note in capsys.readouterr().out
    assert note in (tmp_path / "report.html").read_text(encoding="utf-8")

    result = ecgsynth.evaluate(FEW, OTHERS, fs=100, train=FEW, quick=True, name="<b>mine")
    assert (result.notes, result.metrics["membership_auroc"]) == ([note], None)
    assert note in result._repr_html_()
    assert "&lt;b&gt;mine against records" in result._repr_html_()
    with pytest.raises(InputError, match="trains no network"):
        ecgsynth.evaluate(FEW, OTHERS, fs=100, quick=True, discriminator_steps=1)


@pytest.mark.parametrize("form", ["records", "generator", "folder"])
def test_a_generated_reference_is_never_called_real(form, tmp_path, monkeypatch):
    reference = ecgsynth.load("gaussian", leads=12).generate(3, seconds=3)
    if form == "generator":
        reference = GeneratorDataModule("gaussian", 4)
    elif form == "folder":
        for i, record in enumerate(reference):
            ecgsynth.write(record, tmp_path / "records" / f"{i}.hea")
        reference = FolderDataModule(tmp_path / "records")
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.findobj(Text)))
    result = ecgsynth.evaluate(FEW, reference, fs=100)
    page = result.save(tmp_path / "report").read_text(encoding="utf-8")
    shown = " ".join([page, repr(result), result._repr_html_(), *(text.get_text() for text in drawn)])
    (note,) = result.notes
    assert "generated by gaussian" in note
    assert "REFERENCE" in shown
    assert not re.findall(r".{20}\breal\b", shown.replace(note, ""), re.I)


def test_a_new_metric_needs_only_its_code_and_a_line_in_the_table(monkeypatch, tmp_path):
    height = Statistic(
        row=lambda one: one.signal.max(),
        score=lambda scored, reference: {
            "height": bootstrap.estimate(lambda a, b: a.mean() / b.mean(), scored, reference)
        },
    )
    monkeypatch.setattr("ecgsynth.evaluation.metrics.signals.HEIGHT", height, raising=False)
    info = MetricInfo("Relative height", "It should be 1.", "metrics.signals:HEIGHT")
    for table in (SECTIONS["Physiology"], METRIC_INFO):  # the second is made from the first on import
        monkeypatch.setitem(table, "height", info)
    result = ecgsynth.evaluate(FEW / 2, FEW, fs=100, train=2 * OTHERS)
    assert (result.metrics["height"], result.real["height"]) == pytest.approx((0.5, 2), rel=0.1)
    assert "Relative height" in result.save(tmp_path).read_text(encoding="utf-8")
