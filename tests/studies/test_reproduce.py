"""Every table of `ecgsynth reproduce`, at the smoke budget."""

import csv
import json

import pytest

import ecgsynth
from ecgsynth.cli import reproduce as verb
from ecgsynth.cli.main import main
from ecgsynth.generators.registry import GENERATORS, weights_digest
from ecgsynth.studies.reproduce.ablation import VARIANTS
from ecgsynth.studies.reproduce.runner import TABLES

TRAINED = ["vae", "gan", "ddpm", "hybrid_short"]
# For each table: a CSV file, the column that names its rows, rows that must have a value, its column, and a value of
# the paper's that must be printed.
EXPECTED = {
    "generation": ("generation", "generator", [*GENERATORS, *TRAINED, "real"], "mse_bio", "(10.8)"),
    "augmentation": (
        "augmentation",
        "arm",
        ["none", "gaussian", "hybrid_paper", "hybrid_best"],
        "f1_N",
        "(paper: 0.96)",
    ),
    "ablation": ("ablation", "variant", VARIANTS, "prd", "(paper: 14.5)"),
    "lead_matrix": ("lead_matrix_ablation", "ablation", ["none", "no_laws", "bases_only"], "cosine", "(0.94)"),
    "lead_matrix_ablation": ("lead_matrix_ablation", "k", ["6", "3"], "mse", "(0.015)"),
    "lead_matrix_comparison": ("lead_matrix_comparison", "model", TRAINED, "core_minutes", "(0.87)"),
    "kalmykov": ("kalmykov_generators", "generator", ["gaussian", "lstm", "template"], "correlation", "(0.98)"),
    "harmonics": ("harmonics", "harmonics", ["10", "50"], "median_prd", "40 harmonics"),
    "privacy": ("privacy", "generator", ["hybrid"], "weights", "privacy audit"),
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("reproduce")


def read_rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(
    "table",
    [name if name in ("harmonics", "kalmykov") else pytest.param(name, marks=pytest.mark.slow) for name in EXPECTED],
)
def test_a_table_runs_without_a_corpus_and_is_not_made_twice(table, out, capsys):
    name, label, expected_rows, column, paper_value = EXPECTED[table]
    command = ["reproduce", table, "budget=smoke", f"out={out}"]
    assert main(command) == 0
    printed = capsys.readouterr().out
    assert "which cost roughly" in printed.splitlines()[0]
    assert "Generated records stand in" in printed
    assert paper_value in printed[printed.rindex("Ours at the smoke budget") :]
    assert "| real" not in printed
    rows = read_rows(out / "results" / f"{name}.csv")
    assert {row[label] for row in rows if row[column]} >= set(expected_rows)

    written = {path: path.stat().st_mtime_ns for kind in ("safetensors", "json") for path in out.rglob(f"*.{kind}")}
    assert main(command) == 0
    assert ": 0 of " in capsys.readouterr().out.splitlines()[0]
    assert sorted(map(str, read_rows(out / "results" / f"{name}.csv"))) == sorted(map(str, rows))
    assert {path: path.stat().st_mtime_ns for path in written} == written


@pytest.mark.slow
def test_a_trained_row_gives_the_budget_of_its_run(out):
    assert main(["reproduce", "generation", "budget=smoke", "rows=[vae]", f"out={out}"]) == 0
    run = json.loads((out / "runs/vae/run.json").read_text())
    (row,) = (row for row in read_rows(out / "results/generation.csv") if row["generator"] == "vae")
    assert float(row["core_minutes"]) == pytest.approx(sum(run["cpu_seconds"].values()) / 60, rel=1e-3)
    assert row["steps"] == "2"


@pytest.mark.slow
@pytest.mark.parametrize("budget", ["cpu", "gpu"])
@pytest.mark.parametrize("table", ["generation", "ablation"])
def test_the_larger_budgets_give_train_valid_arguments(table, budget, ptbxl, tmp_path, monkeypatch):
    trained = []

    def run(self, name, arguments):
        trained.append(self.settings(name, arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(verb._Verbs, "run", run)
    rows = TRAINED if table == "generation" else ["no_vae"]
    for row in rows:
        command = ["reproduce", table, f"budget={budget}", f"rows={row}", f"data.root={ptbxl}", f"out={tmp_path}"]
        assert main(command) == 130
    assert [settings["data"]["root"] for settings in trained] == [str(ptbxl)] * len(rows)
    if table == "ablation":
        assert trained[0]["phase2"]["steps"] == {"cpu": 660, "gpu": 13_200}[budget]


def test_each_generator_is_timed_with_its_weights(tmp_path):
    assert main(["reproduce", "speed", "budget=smoke", "rows=[hybrid,markov]", f"out={tmp_path}"]) == 0
    rows = read_rows(tmp_path / "results/speed.csv")
    assert [(row["generator"], row["case"]) for row in rows] == [
        *(("hybrid", case) for case in ("one record", "in a batch")),
        ("markov", "one record"),
    ]
    assert [row["weights"] for row in rows] == [weights_digest("hybrid")] * 2 + [""]
    assert all(float(row["ms"]) > 0 for row in rows)


@pytest.mark.slow
def test_a_tasks_rows_are_its_benchmarks_with_their_weights(tmp_path):
    for i, record in enumerate(ecgsynth.load("gaussian", leads=12).generate(24, seconds=6, fs=100)):
        ecgsynth.write(record, tmp_path / f"brugada/files/{i}/{i}.hea")
    labels = "".join(f"{i},{i // 2 % 2}\n" for i in range(24))
    (tmp_path / "brugada/metadata.csv").write_text("patient_id,brugada\n" + labels)
    overrides = json.dumps(["arms=[real,generated]"])
    command = ["reproduce", "benchmark", "budget=smoke", f"data.root={tmp_path}", f"out={tmp_path / 'out'}"]
    assert main([*command, "rows=[brugada]", f"overrides={overrides}"]) == 0
    rows, own = (read_rows(tmp_path / "out" / name / "benchmark.csv") for name in ("results", "benchmark/brugada"))
    assert [float(row["score"]) for row in rows] == pytest.approx([float(row["score"]) for row in own], abs=1e-4)
    assert [(row["task"], row["split"], row["arm"], row["weights"]) for row in rows] == [
        ("brugada", "test", "real", ""),
        ("brugada", "test", "generated", weights_digest("hybrid")),
    ]


def test_all_is_every_table(tmp_path, capsys):
    assert main(["reproduce", "all", "dry_run=true", f"out={tmp_path}"]) == 0
    planned = {line.split()[0] for line in capsys.readouterr().out.splitlines() if "steps are left" in line}
    assert planned == set(TABLES) - {"lead_matrix_ablation", "lead_matrix_comparison"}
    assert not list(tmp_path.iterdir())


def test_a_dry_run_states_the_cost_and_writes_nothing(tmp_path, capsys):
    assert main(["reproduce", "ablation", "seeds=[0]", "rows=[full,no_gnn]", "dry_run=true", f"out={tmp_path}"]) == 0
    assert "2 of 2 steps are left, which cost roughly 26 core-minutes" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "name a table"),
        (["ablations"], "did you mean 'ablation'"),
        (["ablation", "budget=tpu"], "unknown budget"),
        (["generation", "rows=[vea]"], "did you mean 'vae'"),
        (["harmonics", "seeds=[1]"], "takes no seeds"),
        (["all", "rows=[vf]"], "takes no rows"),
        (["generation"], "no PTB-XL at data/ptbxl"),
        (["kalmykov", "budget=smoke", "data.root=nowhere"], "no MIT-BIH at nowhere"),
    ],
)
def test_bad_settings_are_named_before_any_work(arguments, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_folder_holds_one_budget(ptbxl, tmp_path, capsys):
    assert main(["reproduce", "harmonics", "budget=smoke", f"out={tmp_path}"]) == 0
    assert main(["reproduce", "generation", "budget=cpu", f"data.root={ptbxl}", f"out={tmp_path}"]) == 2
    assert "another budget" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "arguments", "column", "expected"),
    [
        ("harmonics", [], "harmonics", {"10", "20", "30", "40", "50"}),
        ("generation", ["folder='my report'", "rows=[gaussian]", "overrides=['split=val']"], "split", {"val"}),
    ],
)
def test_rows_go_to_the_folder_of_results(table, arguments, column, expected, ptbxl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["reproduce", table, "budget=smoke", f"data.root={ptbxl}", "results=results", *arguments]) == 0
    assert {row[column] for row in read_rows(tmp_path / "results" / f"{table}.csv")} == expected


@pytest.mark.slow
def test_a_generator_can_take_the_place_of_ptbxl(tmp_path, capsys):
    overrides = "overrides=['data=gaussian','data.records=4','quick=true']"
    assert main(["reproduce", "generation", "rows=[markov]", overrides, f"out={tmp_path}"]) == 0
    assert "| reference |" in capsys.readouterr().out
