"""A LightningModule of one's own, through the command line."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from fixtures import logged, same, stop_after_saves, weights

import ecgsynth
from ecgsynth import InputError
from ecgsynth.cli.main import main
from ecgsynth.storage.tensors import load_arrays, load_header, save_arrays
from ecgsynth.training.checkpoint import load_checkpoint, save_checkpoint


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("configs")
    (folder / "model").mkdir()
    (folder / "model/tiny.yaml").write_text("_target_: plugins.Tiny\nwidth: 4\nlr: 0.01\n")
    return folder


@pytest.fixture(scope="module")
def command(configs, ptbxl):
    """Eight records in batches of three: three steps an epoch."""

    def arguments(out, *more):
        data = [f"data.root={ptbxl}", "data.fs=100", "data.seconds=2", "data.batch_size=3"]
        short = ["trainer.max_steps=8", "checkpoint_every=1", "log_every=1"]
        return ["train", "--config-dir", str(configs), "model=tiny", *data, *short, f"out={out}", *more]

    return arguments


@pytest.fixture(scope="module")
def run(command, tmp_path_factory):
    out = tmp_path_factory.mktemp("custom") / "run"
    assert main(command(out)) == 0
    return out


def test_a_run_without_a_config_is_named_after_its_class_and_logs_one_format(ptbxl, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("ecgsynth.storage.progress._LINE_EVERY_S", (0, 0))
    data = [f"data.root={ptbxl}", "data.fs=100", "data.seconds=2", "data.batch_size=3"]
    model = ["model=custom", "model._target_=plugins.Tiny", "+model.width=4", "+model.lr=0.01"]
    assert main(["train", *model, *data, "trainer.max_steps=4", "log_every=4", f"out={tmp_path}"]) == 0
    said = capsys.readouterr().err
    assert [said.count(f"Training steps: {step} of 4, loss ") for step in (1, 2, 3, 4)] == [1, 1, 1, 1]
    assert "Saving the final weights" in said
    assert main(["tables", str(tmp_path)]) == 0
    assert "| Tiny |" in capsys.readouterr().out


EMA = "+callbacks.ema._target_=ecgsynth.training.ema.EMACallback"


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        ["+model.scheduler=step", EMA],
        ["+model.scheduler=plateau"],
        ["+model.scheduler=epoch", "trainer.accumulate_grad_batches=2", "data.batch_size=2"],
        ["trainer.max_steps=null", "+trainer.max_epochs=3", "data.loader_workers=1"],
    ],
    ids=" ".join,
)
def test_a_run_that_is_stopped_after_every_step_ends_as_an_unbroken_one(command, tmp_path, monkeypatch, settings):
    assert main(command(tmp_path / "whole", *settings)) == 0
    statuses = []
    while 0 not in statuses and len(statuses) < 12:
        with monkeypatch.context() as patch:
            stop_after_saves(patch, 1)
            statuses.append(main(command(tmp_path / "broken", *settings)))
    assert statuses[:7] == [1] * 7
    assert same(weights(tmp_path / "whole"), weights(tmp_path / "broken"))
    for column in ("train/loss", "val/loss"):
        assert logged(tmp_path / "broken", "fit", column) == logged(tmp_path / "whole", "fit", column)


def test_it_generates_labelled_records_at_any_rate_and_length(run):
    generator = ecgsynth.load(run, trust_code=True)
    records = generator.generate(3, seconds=7, fs=250, heart_rate=60, artifacts=["white"])
    assert (generator.name, records[0].signal.shape, len(records[0].beats)) == ("tiny", (12, 1750), 7)
    assert records[0].condition.sex in ("male", "female")
    alone = generator.generate(seconds=7, fs=250, heart_rate=60, artifacts=["white"])[0]
    np.testing.assert_array_equal(alone.signal, records[0].signal)
    assert not np.array_equal(records[1].clean, records[0].clean)
    with pytest.raises(InputError, match="cannot stream"):
        generator.stream()
    with pytest.raises(InputError, match="cannot honour pattern"):
        generator.generate(pattern="NV")


@pytest.mark.slow
def test_generate_evaluate_tables_and_benchmark_take_it(run, ptbxl, mock_mitdb, tmp_path, capsys):
    trusted = [f"generator={run}", "trust_code=true"]
    assert main(["generate", *trusted, "n=2", f"out={tmp_path / 'records'}"]) == 0
    quick = [f"data.root={ptbxl}", "split=val", "classifier_records=0", "denoised=0"]
    assert main(["evaluate", *trusted, *quick, f"out={tmp_path / 'scores/mine'}"]) == 0
    assert main(["evaluate", "generator=gaussian", *quick, f"out={tmp_path / 'scores/gaussian'}"]) == 0
    capsys.readouterr()
    assert main(["tables", str(tmp_path / "scores"), "metrics=[heart_rate_error]"]) == 0
    printed = capsys.readouterr().out
    assert all(f"| {row} |" in printed for row in ("tiny", "gaussian"))
    study = ["seeds=[0]", "split=val", "classifier.steps=2", "cohort.patients=2", "cohort.seconds=10"]
    arm = [f"arms=['{run}']", "trust_code=true", f"data.root={mock_mitdb}", f"out={tmp_path / 'study'}"]
    assert main(["benchmark", *study, *arm]) == 0
    assert "run" in (tmp_path / "study/augmentation.csv").read_text()


@pytest.mark.parametrize(
    "target",
    [
        "never_imported.Model",
        "ecgsynth.models.custom.weights.inspect.getmodule",  # it starts in our package, and leads out
        "ecgsynth.models.custom.weights.build_module",
        "ecgsynth.storage.atomic.write_text",
    ],
)
def test_weights_that_name_other_code_are_refused_before_it_is_imported(run, tmp_path, monkeypatch, target):
    (tmp_path / "never_imported.py").write_text("class Model: ...")
    monkeypatch.syspath_prepend(tmp_path)
    arrays, header = load_arrays(run / "weights.safetensors", "weights")
    ours = {"_target_": "ecgsynth.models.baselines.vae.VAE"}
    for model in ({"_target_": target}, ours | {"width": [{"_target_": target}]}):
        save_arrays(tmp_path / "weights.safetensors", "weights", arrays, header | {"model": model})
        with pytest.raises(InputError, match="trust_code"):
            ecgsynth.load(tmp_path)
    assert "never_imported" not in sys.modules


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("model._target_=nowhere.Model", "cannot import nowhere.Model"),
        ("model._target_=plugins.Nothing", "has no attribute 'Nothing'"),
        ("model._target_=plugins.WithoutSample", "has no method sample"),
        ("model._target_=plugins.LinearDenoiser", "must be a pytorch_lightning.LightningModule"),
        ("+model.widht=3", "did you mean 'width'"),
        ("model.depth=3", "write +model.depth"),
        ("+callbacks.x._target_=plugins.Tiny", "must be a Lightning Callback"),
        ("experiment=smoke", "a recipe of the hybrid"),
        ("init=hybrid", "init must be a run of this model"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(command, tmp_path, capsys, setting, message):
    assert main(command(tmp_path / "run", setting)) == 2
    (line,) = [line for line in capsys.readouterr().err.splitlines() if not line.startswith("PTB-XL")]
    assert message in line
    assert not (tmp_path / "run").exists()


def test_a_sample_of_the_wrong_shape_is_named(command, tmp_path):
    assert main(command(tmp_path, "model._target_=plugins.WrongShape", "trainer.max_steps=1")) == 0
    with pytest.raises(InputError, match=r"\(1, 12, 200\); it returned \(1, 200, 12\)"):
        ecgsynth.load(tmp_path, trust_code=True).generate(seconds=2)


def test_another_model_is_not_resumed_and_a_run_can_be_fine_tuned(command, run, tmp_path, capsys):
    assert [main(command(run)), main(command(run, "+model.scheduler=epoch"))] == [0, 2]
    assert "model.scheduler was None and is now 'epoch'" in capsys.readouterr().err
    assert main(command(tmp_path, f"init={run}", "model.lr=0", "seed=1")) == 0
    assert same(weights(tmp_path), weights(run), "net.0.")


def test_lightnings_callbacks_and_loggers_see_its_metrics(command, tmp_path):
    pytest.importorskip("tensorboard")
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    lightning = "pytorch_lightning.callbacks"
    callbacks = [
        f"+callbacks.lr._target_={lightning}.LearningRateMonitor",
        f"+callbacks.best={{_target_:{lightning}.ModelCheckpoint,monitor:val/loss,dirpath:'{tmp_path}/best'}}",
        f"+callbacks.stop={{_target_:{lightning}.EarlyStopping,monitor:val/loss,min_delta:100,patience:2}}",
    ]
    assert main(command(tmp_path, *callbacks, "logger=tensorboard")) == 0
    assert json.loads((tmp_path / "run.json").read_text())["steps"] == {"fit": 3}
    events = EventAccumulator(str(tmp_path / "logs/fit/tensorboard")).Reload()
    assert {"train/loss", "val/loss", "lr-Adam"} <= set(events.Tags()["scalars"])
    (best,) = (tmp_path / "best").iterdir()
    assert "net.0.weight" in load_checkpoint(best)[0]["state_dict"]  # it is safetensors, and no pickle


@pytest.mark.slow
@pytest.mark.parametrize("debug", ["fast", "limit", "overfit", "profiler", "anomaly"])
def test_a_debug_run_is_not_finished_and_the_real_one_replaces_it(command, run, tmp_path, caplog, debug):
    assert main([*command(tmp_path, f"debug={debug}"), "-m"]) == 0
    assert not json.loads((tmp_path / "run.json").read_text())["finished"]
    assert not {"checkpoint.safetensors", ".finished.json"} & {path.name for path in tmp_path.iterdir()}
    assert main(command(tmp_path)) == 0
    assert json.loads((tmp_path / "run.json").read_text())["finished"]
    assert same(weights(tmp_path), weights(run))


@pytest.mark.parametrize("again", [[], ["overwrite=true"]])
def test_old_weights_stay_until_the_run_that_overwrites_them_has_ended(command, run, tmp_path, monkeypatch, again):
    out = shutil.copytree(run, tmp_path / "run")
    before = {path: path.read_bytes() for path in out.glob("[!.]*.*")}
    stop_after_saves(monkeypatch, 1)
    assert main(command(out, "seed=1", "overwrite=true")) == 1
    assert {path: path.read_bytes() for path in out.glob("[!.]*.*")} == before
    assert main(command(out, "seed=1", *again)) == main(command(tmp_path / "fresh", "seed=1")) == 0
    assert same(weights(out), weights(tmp_path / "fresh"))
    assert not same(weights(out), weights(run))
    record = json.loads((out / "run.json").read_text())
    assert (record["finished"], record["seed"], (out / "unfinished").exists()) == (True, 1, False)


def test_a_debug_run_leaves_a_real_one_alone(command, run, tmp_path):
    out = shutil.copytree(run, tmp_path / "run")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    assert main(command(out, "debug=limit", "seed=1")) == 0
    assert {
        path: path.read_bytes() for path in out.rglob("*") if path.is_file() and "debug" not in path.parts
    } == before
    assert load_header(out / "debug/weights.safetensors", "weights")["training"]["seed"] == 1


@pytest.mark.parametrize("name", ["gan", "ddpm"])
def test_a_baseline_that_an_earlier_release_began_keeps_its_recipe(name, ptbxl, tmp_path, monkeypatch):
    small = ["data.batch_size=2", "data.seconds=1.28", "checkpoint_every=2"]
    earlier_defaults = ["model.lr=3e-3", "model.width=16", "trainer.max_steps=4"]
    command = ["train", f"model={name}", f"data.root={ptbxl}", *small, f"out={tmp_path}"]
    stop_after_saves(monkeypatch, 1)
    assert main([*command, *earlier_defaults]) == 1
    config, record = (
        yaml.safe_load((tmp_path / "config.yaml").read_text()),
        json.loads((tmp_path / "run.json").read_text()),
    )
    del config["training"], config["defaults_version"]
    record["arguments"] = [argument for argument in record["arguments"] if argument not in earlier_defaults]
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(config))
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert main(command) == 0
    resumed = yaml.safe_load((tmp_path / "config.yaml").read_text())
    assert (resumed["model"]["lr"], resumed["model"]["width"], resumed["trainer"]["max_steps"]) == (3e-3, 16, 4)


@pytest.mark.parametrize("name", ["vae", "gan", "ddpm"])
def test_a_baseline_resumes_exactly_and_opens_without_trust(ptbxl, tmp_path, monkeypatch, name):
    def train(out):
        small = [
            "model.width=16",
            "data.batch_size=2",
            "data.seconds=1.28",
            "trainer.max_steps=6",
            "checkpoint_every=4",
        ]
        return main(["train", f"model={name}", f"data.root={ptbxl}", *small, f"out={tmp_path / out}"])

    stop_after_saves(monkeypatch, 1)
    assert [train("broken"), train("broken"), train("whole")] == [1, 0, 0]
    assert same(weights(tmp_path / "broken"), weights(tmp_path / "whole"))
    generator = ecgsynth.load(tmp_path / "whole")
    normal, fast = (generator.generate(seconds=3, diagnoses=[code])[0].signal for code in ("NORM", "STACH"))
    assert (generator.name, normal.shape) == (name, (12, 1500))
    assert not np.array_equal(normal, fast)
    np.testing.assert_allclose(normal[1] - normal[0], normal[2], atol=1e-4)


def test_a_checkpoint_gives_back_what_it_was_given_and_refuses_objects(tmp_path):
    state = {"a": {0: (1, [2.5, None]), "b": torch.tensor([1.5], dtype=torch.bfloat16)}, "c": {3}, "d": float("inf")}
    save_checkpoint(tmp_path / "c", state, {"phase": "x"})
    loaded, header = load_checkpoint(tmp_path / "c")
    assert (loaded, loaded["a"]["b"].dtype, header["phase"]) == (state, torch.bfloat16, "x")
    with pytest.raises(InputError, match="the function at a/1"):
        save_checkpoint(tmp_path / "c", {"a": [Path(), main]}, {})
