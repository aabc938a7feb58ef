"""The default protocol of `benchmark`: what may reach a classifier, and what it scores."""

import csv
import json
import shutil

import numpy as np
import pytest
import wfdb
from fixtures import beat_times, same, waveform, write_plain_wfdb

import ecgsynth
from ecgsynth.cli.main import main
from ecgsynth.data import MITBIHDataModule
from ecgsynth.data.corpora import mitdb
from ecgsynth.data.corpora.qtdb import qtdb_headers, read_first_lead, read_qtdb_waves
from ecgsynth.data.training_records import TrainingRecords, save_training_records
from ecgsynth.generators.registry import WEIGHTS, find_weights
from ecgsynth.studies.beats import sequence_study
from ecgsynth.studies.beats.study import FOLDS
from ecgsynth.studies.benchmark import waves

QUICK = ["classifier.steps=2", "classifier.batch_size=64", "cohort.patients=3", "cohort.seconds=10", "cohort.views=1"]
ALL_RECORDS = {*mitdb.DS1, *mitdb.DS2}


def benchmark(root, out, *settings):
    return main(["benchmark", f"data.root={root}", f"out={out}", "seeds=[0]", *QUICK, *settings])


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.fixture
def trainings(monkeypatch):
    """(network, training set) of each training."""
    seen, train = [], sequence_study.train_sequence_classifier

    def spy(network, config, training_set, seed):
        seen.append((network, training_set))
        train(network, config, training_set, seed)

    monkeypatch.setattr(sequence_study, "train_sequence_classifier", spy)
    return seen


def real_records(training_set):
    """Those that are in the training set, or whose views are. A view's number starts with its record's name."""
    return {str(number)[:3] for number in np.unique(training_set.beats.records) if number >= 0} & ALL_RECORDS


@pytest.fixture(scope="module")
def qtdb(tmp_path_factory):
    """Beat 9 is V, and shows only in the first signal. sel100 is MIT-BIH Arrhythmia's, and sel30 has no classes."""
    root, times = tmp_path_factory.mktemp("qtdb"), beat_times(60, 20)
    peaks = np.round(times * 250).astype(int)
    signal = np.array([waveform(times, 250, 20, wide={9})[9], waveform(times, 250, 20)[1]])
    for name, leads in {"sel100": "MLII V5", "sel30": "ECG1 ECG2", "sel808": "ECG1 ECG2", "sele0110": "D3 V3"}.items():
        write_plain_wfdb(root / name, signal, 250, leads.split())
        if name != "sel30":
            marks = sorted([*((peak, "V" if k == 9 else "N") for k, peak in enumerate(peaks)), (5, "T"), (7, "s")])
            wfdb.wrann(name, "atr", np.array([at for at, _ in marks]), [one for _, one in marks], write_dir=str(root))
        beats = [
            zip((-52, -40, -28, -11, 0, 13, 65, 90), "(p)(N)t)", strict=True),
            zip((-11, 0, 13, 40, 55, 70, 90, 100, 120), "(A)(tt)u)", strict=True),
            zip((-52, -40, -28, -11, 0, 13, 65), "(p)(N)t", strict=True),
        ]
        marks = [(peaks[12 + k] + offset, symbol) for k, beat in enumerate(beats) for offset, symbol in beat]
        wfdb.wrann(name, "qc", np.array([at for at, _ in marks]), [one for _, one in marks], write_dir=str(root))
        (root / f"{name}.qc").rename(root / f"{name}.q1c")
    return root


def test_qtdb_gives_the_first_signal_and_leaves_out_mit_bih(qtdb):
    headers = qtdb_headers(qtdb, "atr")
    assert [header.stem for header in headers] == ["sel808", "sele0110"]
    for header in headers:
        record = read_first_lead(header)
        np.testing.assert_allclose(record.signal[0], wfdb.rdrecord(str(header)[:-4]).p_signal[:, 0], atol=1e-6)
        assert "".join(record.beats.classes) == "N" * 9 + "V" + "N" * 10


def test_qtdb_waves_survive_missing_brackets_two_t_peaks_and_u_waves(qtdb):
    records = list(read_qtdb_waves(qtdb))
    assert [one.name for one in records] == ["sel30", "sel808", "sele0110"]
    marks = records[0].marks[0]
    expected = [[-41, -17, 0, 24, 101], [np.nan, np.nan, 0, 24, 101], [-41, -17, 0, 24, np.nan]]
    np.testing.assert_array_equal(marks - marks[:, 2:3], expected)
    assert records[0].record.signal[1, int(marks[0, 2]) + 11] > 1  # the R peak, after the record was cut
    assert waves.case(records[0]).true_ms.tolist() == [164, 96, 404]


def test_the_classifier_learns_what_is_plain_to_see_on_both_test_sets(mock_mitdb, qtdb, tmp_path):
    assert benchmark(mock_mitdb, tmp_path, "arms=[none]", "classifier.steps=15", f"qtdb={qtdb}") == 0
    (ds2,), (other,) = rows(tmp_path / "augmentation.csv"), rows(tmp_path / "augmentation_qtdb.csv")
    assert list(ds2) == list(other)
    assert [(row["corpus"], row["support_V"], float(row["f1_V"])) for row in (ds2, other)] == [
        ("mitdb", "22", 1),
        ("qtdb", "2", 1),
    ]
    assert "On the QT Database" in (tmp_path / "report.md").read_text()


def test_cross_validation_scores_each_patient_once_by_a_classifier_that_never_saw_it(mock_mitdb, tmp_path, trainings):
    root = shutil.copytree(mock_mitdb, tmp_path / "ds1", ignore=lambda _, all: [n for n in all if n[:3] in mitdb.DS2])
    assert benchmark(root, tmp_path / "out", "arms=[gaussian]", "split=cv", f"data.cache_dir={tmp_path}") == 0
    pretraining, *folds = (real_records(training_set) for _, training_set in trainings)
    assert not pretraining
    assert [set(mitdb.DS1) - fold for fold in folds] == list(map(set, FOLDS))
    scores = json.loads((tmp_path / "out/gaussian/seed=0/benchmark.json").read_text())
    assert list(scores["confusions"]) == list(mitdb.DS1)
    assert scores["metrics"]["support_V"] == 22


def test_views_get_their_share_of_a_batch_and_are_made_again_if_their_record_changes(mock_mitdb, tmp_path, trainings):
    root = shutil.copytree(mock_mitdb, tmp_path / "data")
    settings = ["arms=[gaussian]", "split=val", "patients=1", "dose.generated=0.5", f"data.cache_dir={tmp_path}"]
    assert benchmark(root, tmp_path / "before", *settings) == 0
    before = trainings[-1][1]
    is_generated, is_view = before.beats.records < 0, before.beats.records > 1000
    assert [before.sampling_weights[rows].sum() for rows in (is_generated, is_view)] == pytest.approx([0.5, 0.35])
    assert len(np.unique(before.beats.records[is_view])) == 6

    (name,) = real_records(before)
    wfdb.wrann(name, "atr", np.arange(1, 11) * 300, ["A"] * 10, write_dir=str(root))
    assert benchmark(root, tmp_path / "after", *settings) == 0
    after = trainings[-1][1].beats
    assert after.classes[after.records > 1000].tolist() == [1] * 60


def test_an_arm_without_pretraining_takes_as_many_steps_as_one_with_it(mock_mitdb, tmp_path, monkeypatch):
    steps = []
    monkeypatch.setattr(sequence_study, "train_sequence_classifier", lambda _, config, *__: steps.append(config.steps))
    settings = ["arms=[none,gaussian]", "classifier.steps=4", "dose.pretraining=2", f"data.cache_dir={tmp_path}"]
    assert benchmark(mock_mitdb, tmp_path / "out", *settings) == 0
    assert steps == [12, 8, 4]


@pytest.mark.slow
def test_other_beats_in_ds2_change_no_weight_and_in_ds1_only_those_that_see_real_beats(mock_mitdb, tmp_path, trainings):
    times = beat_times(90, 20)
    for name, changed in {"plain": (), "ds2": mitdb.DS2[:2], "ds1": mitdb.DS1}.items():
        root = shutil.copytree(mock_mitdb, tmp_path / f"{name}-data")
        for record in changed:
            write_plain_wfdb(root / record, waveform(times, 360, 20, seed=5)[[1, 6]], 360, ["MLII", "V1"])
            wfdb.wrann(record, "atr", np.round(times * 360).astype(int), ["A"] * len(times), write_dir=str(root))
        settings = ["arms=[gaussian_only,gaussian]", f"data.cache_dir={tmp_path / name / 'cache'}"]
        assert benchmark(root, tmp_path / name, *settings) == 0
    weights = [network.state_dict() for network, _ in trainings]
    assert [same(weights[0], other) for other in weights[2::2]] == [True, True]
    assert [same(weights[1], other) for other in weights[3::2]] == [True, False]


@pytest.mark.slow
def test_fewer_patients_are_nested_and_the_same_in_every_arm(mock_mitdb, tmp_path, trainings):
    for count in (2, 5):
        settings = ("arms=[none,oversampling]", "split=val", f"patients={count}")
        assert benchmark(mock_mitdb, tmp_path / str(count), *settings) == 0
    two, two_again, five, five_again = (real_records(training_set) for _, training_set in trainings)
    assert (len(two), len(five)) == (2, 5)
    assert two == two_again < five == five_again


@pytest.mark.slow
def test_the_means_are_those_of_the_seeds_on_both_test_sets(mock_mitdb, qtdb, tmp_path):
    overrides = json.dumps([*QUICK, "seeds=[0,1]", f"qtdb={qtdb}", "arms=[none]"])
    folders = [f"out={tmp_path / 'out'}", f"folder={tmp_path / 'out'}", f"results={tmp_path}"]
    assert main(["reproduce", "augmentation", f"data.root={mock_mitdb}", *folders, f"overrides={overrides}"]) == 0
    means, (task,) = rows(tmp_path / "augmentation_means.csv"), rows(tmp_path / "benchmark.csv")
    assert [row["corpus"] for row in means] == ["mitdb", "qtdb"]
    for mean, name in zip(means, ("augmentation", "augmentation_qtdb"), strict=True):
        by_seed = [float(row["macro_f1_nsv"]) for row in rows(tmp_path / f"{name}.csv")]
        assert float(mean["macro_f1_nsv"]) == pytest.approx(np.mean(by_seed), abs=1e-3)
    assert (task["task"], task["score"]) == ("beats", means[0]["macro_f1_nsv"])


@pytest.mark.slow
def test_any_source_is_an_arm_and_a_finished_study_is_not_run_again(mock_mitdb, tmp_path, capsys):
    ecgsynth.write(ecgsynth.load("fourier").generate(pattern="NNV", fs=250)[0], tmp_path / "theirs" / "a.hea")
    arms = f"arms=[class_weights,noise_warp,markov,lead_matrix_only,hybrid_paper,'{tmp_path / 'theirs'}']"
    assert benchmark(mock_mitdb, tmp_path / "out", arms, "split=val") == 0
    table = rows(tmp_path / "out/augmentation.csv")
    assert [int(row["added_beats"]) > 0 for row in table[:4] + table[5:]] == [False, False, True, True, True]
    assert int(table[4]["added_beats"]) <= 0.3 * 17
    assert not (tmp_path / "out/generator").exists()
    assert benchmark(mock_mitdb, tmp_path / "out", arms, "split=val") == 0
    assert rows(tmp_path / "out/augmentation.csv") == table
    assert benchmark(mock_mitdb, tmp_path / "out", arms, "split=val", "patients=3") == 2
    assert "patients was None and is now 3" in capsys.readouterr().err


@pytest.mark.slow
def test_an_unfinished_study_of_an_earlier_release_goes_on_with_single_beats(mock_mitdb, tmp_path, capsys):
    command = ["benchmark", f"data.root={mock_mitdb}", "arms=[none]", "split=val", "classifier.steps=2"]
    command.append(f"out={tmp_path}")
    assert main([*command, "protocol=single_beat", "seeds=[0]"]) == 0
    first = tmp_path / "none/seed=0/benchmark.json"
    scores = json.loads(first.read_text())
    expected = json.loads(first.read_text())["settings"]
    del scores["settings"]["classifier"]["context"], scores["settings"]["patients"], scores["settings"]["qtdb"]
    del scores["finished"], scores["files"]
    first.write_text(json.dumps(scores))
    assert main([*command, "seeds=[0,1]"]) == 2
    assert "give protocol=single_beat" in capsys.readouterr().err
    assert main([*command, "seeds=[0,1]", "protocol=single_beat"]) == 0
    assert json.loads((tmp_path / "none/seed=1/benchmark.json").read_text())["settings"] == expected
    assert main([*command, "seeds=[0]", "protocol=sequence"]) == 2
    assert "classifier.context was 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (["cohort.replay=[nowhere]"], "nowhere holds no WFDB record"),
        (["cohort.views=0"], "cohort.views"),
        (["classifier.context=0"], "classifier.context"),
        (["split=cv", "qtdb=."], "needs split=test"),
        (["split=cv", "patients=15"], "from 1 to 14"),
    ],
)
def test_bad_settings_are_named_before_any_work(mock_mitdb, tmp_path, capsys, settings, message):
    assert benchmark(mock_mitdb, tmp_path / "out", *settings) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_generated_waves_become_marks_with_the_intervals_that_were_asked_for():
    (record,) = ecgsynth.load("gaussian", leads=12).generate(heart_rate=60, pr_ms=200, qrs_ms=120, qt_ms=440)
    found = waves.case(waves.marked_by_construction(record))
    assert found.true_ms == pytest.approx([200, 120, 440], abs=22)


def test_beats_has_the_arms_and_the_shares_of_every_task(mock_mitdb, tmp_path, trainings):
    settings = ["generator=gaussian", "split=val", "fractions=[0.1]", "dose.real_views=1", f"data.cache_dir={tmp_path}"]
    assert benchmark(mock_mitdb, tmp_path / "out", *settings) == 0
    table = rows(tmp_path / "out/benchmark.csv")
    assert [(row["arm"], row["real_patients"], bool(row["generator"])) for row in table] == [
        ("real", "2", False),
        ("real_augmented", "2", False),
        ("generated", "0", True),
        ("real_and_generated", "2", True),
    ]
    assert [len(real_records(training_set)) for _, training_set in trainings] == [2, 2, 0, 2]


def test_a_generator_that_knows_a_scored_patient_is_refused(mock_mitdb, tmp_path, capsys):
    run = tmp_path / "run"
    run.mkdir()
    shutil.copy(find_weights("lead_matrix"), run / WEIGHTS)
    (run / WEIGHTS).write_bytes((run / WEIGHTS).read_bytes()[:-1] + b"\x01")  # no longer the shipped weights
    data = MITBIHDataModule(mock_mitdb, limit=1, cache_workers=1)
    save_training_records(run, data, TrainingRecords())
    assert benchmark(mock_mitdb, tmp_path / "out", f"generator={run}", "split=cv") == 2
    assert "has learnt from records that split=cv scores: 101" in capsys.readouterr().err


@pytest.mark.parametrize("setting", ["cohort.patients=0", "classifier.steps=1.5", "dose.warp=2"])
def test_a_bad_setting_is_named_with_its_section(setting, mock_mitdb, tmp_path, capsys):
    assert benchmark(mock_mitdb, tmp_path / "out", setting) == 2
    assert f"{setting.partition('=')[0]} must be" in capsys.readouterr().err
