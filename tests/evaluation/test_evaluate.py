import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from fixtures import ecg, make_ptbxl, tiny_training, write_plain_wfdb

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.data.corpora.ptbxl import PTBXL
from ecgsynth.evaluation.metric_info import METRIC_INFO

USUAL_METRICS = {key: info for key, info in METRIC_INFO.items() if not info.asked_by}


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    return make_ptbxl(tmp_path_factory.mktemp("large"), folds=[1] * 100 + [9] * 50)


def evaluate(out, *arguments):
    assert main(["evaluate", f"out={out}", *arguments]) == 0
    results = json.loads((out / "metrics.json").read_text(), parse_constant=pytest.fail)
    assert list(results["metrics"]) == list(USUAL_METRICS)
    assert {key for key, value in results["metrics"].items() if value is None} == set(results["messages"])
    return results, (out / "report.html").read_text(encoding="utf-8")


def test_a_run_on_a_small_corpus_gets_what_can_be_scored_and_messages_for_the_rest(ptbxl, tiny_run, tmp_path):
    results, page = evaluate(tmp_path, f"generator={tiny_run}", f"data.root={ptbxl}")
    assert results["records"]["scored"] == results["records"]["reference"] == 2
    assert results["messages"]["fid"] == "needs at least 50 records in each set, and has 2"
    assert results["messages"]["fid"] in page
    assert results["metrics"]["prd"] > 10
    assert results["metrics"]["mse_bio"] < 1e-10
    assert -1 <= results["metrics"]["corr_i_ii"] <= 1
    assert main(["evaluate", f"out={tmp_path}", f"data.root={ptbxl}"]) == 2


@pytest.mark.slow
def test_a_whole_evaluation_on_the_validation_split_needs_no_test_record(large, tmp_path):
    quick = ["generator.steps=2", "generator.guidance=1", "denoised=2", "reconstructed=10", "classifier_steps=2"]
    results, page = evaluate(tmp_path, f"data.root={large}", "split=val", *quick)
    unscored = {"copy_share", "rare_membership_auroc", "f1_normal", "f1_arrhythmia", "finding_auroc"}
    assert set(results["messages"]) <= unscored
    assert results["records"]["fid"] == results["records"]["real"] == 50
    assert results["real"]["fid"] < results["metrics"]["fid"]
    assert all(low <= results["metrics"][key] <= high for key, (low, high) in results["intervals"].items())
    assert all(figure.title.replace("'", "&#x27;") in page for figure in USUAL_METRICS.values())
    assert page.count("<img") == 4
    assert all(target.startswith(("data:", "#")) for target in re.findall(r'(?:src|href)="([^"]*)"', page))


def test_a_folder_from_another_tool(ptbxl, tmp_path):
    folder = tmp_path / "<b>&tool"
    for i in range(12):
        write_plain_wfdb(folder / f"deep/r{i}", ecg(60 + i, 250, seed=i).signal * 1000, 250, unit="uV", gain=1)
    ecgsynth.write(replace(ecg(), signal=np.full((12, 5000), np.nan)), folder / "gap.hea")
    (folder / "index.csv").write_text("Record;Heart rate\n" + "".join(f"deep/r{i}.hea;{62 + i}\n" for i in range(12)))
    results, page = evaluate(tmp_path / "report", f"generator={folder}", f"data.root={ptbxl}")
    assert (results["records"]["scored"], results["records"]["left_out"]) == (12, 1)
    assert results["metrics"]["heart_rate_error"] == pytest.approx(2, abs=0.1)
    assert "no beat annotations" in results["messages"]["beats_on_peaks"]
    assert "reconstructs nothing" in results["messages"]["prd"]
    assert "<b>" not in page
    assert "&lt;b&gt;&amp;tool" in page


def test_single_leads_get_their_physiology_and_no_invented_leads(ptbxl, tmp_path):
    write_plain_wfdb(tmp_path / "one/a", ecg(80).signal[1:2], names=["II"])
    results, _ = evaluate(tmp_path / "report", f"generator={tmp_path / 'one'}", f"data.root={ptbxl}")
    assert results["metrics"]["heart_rate"] == pytest.approx(80, abs=0.2)
    assert results["metrics"]["mean_cycle_correlation"] > 0.8
    assert results["messages"]["mse_bio"] == results["messages"]["fid"] == "needs all 12 leads"


@pytest.mark.slow
def test_a_corpus_with_its_test_records_alone(ptbxl, tiny_run, tmp_path):
    root = shutil.copytree(ptbxl, tmp_path / "ptbxl", ignore=shutil.ignore_patterns("0000?_?r.*", "00010_hr.*"))
    results, _ = evaluate(tmp_path / "report", f"generator={tiny_run}", f"data.root={root}")
    assert (results["real"], results["messages"]["membership_auroc"]) == ({}, "needs the training split")


@pytest.mark.slow
def test_training_scores_validation_fid_and_never_lists_the_test_split(large, tmp_path, monkeypatch):
    listed, entries = set(), PTBXL.entries
    monkeypatch.setattr(PTBXL, "entries", lambda self, split: listed.add(split) or entries(self, split))
    assert main([*tiny_training(large, tmp_path), "early_stopping.every=4", "model.sampler.steps=1"]) == 0
    ((step, fid),) = ecgsynth.load(tmp_path).training["validation_fid"]
    assert (step, listed) == (4, {"train", "val"})
    assert fid > 1
