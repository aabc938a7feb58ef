"""The hybrid's design: its sizes, its phases, and the parts that give it fine detail and noise."""

import shutil
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest
import torch
import yaml
from fixtures import ecg, make_ptbxl, same, stop_after_saves, tiny_training, weights

import ecgsynth
from ecgsynth.cli.config import settings
from ecgsynth.cli.main import main
from ecgsynth.core.leads import INDEPENDENT
from ecgsynth.data import PTBXLDataModule
from ecgsynth.models.hybrid.batches import BatchNoise, NoiseKey, ShapeBatch
from ecgsynth.models.hybrid.conditioning import ConditionBatch
from ecgsynth.models.hybrid.denoiser import from_tokens, to_tokens
from ecgsynth.models.hybrid.latent_space import LatentSpace, ResidualSpace
from ecgsynth.models.hybrid.latents import missing_channels, missing_components, without_missing_band
from ecgsynth.models.hybrid.losses import HybridLoss
from ecgsynth.models.hybrid.sampler import with_treble
from ecgsynth.models.hybrid.shape_prior import ShapeRequest, ShapeSpace
from ecgsynth.signal.beat_shapes import KNOTS_S
from ecgsynth.signal.filters import bandpass
from ecgsynth.storage.tensors import load_arrays, load_header, save_arrays

ALL_PHASES = ["distil.steps=4", "check.steps=4", "refine.steps=4"]
SIZES = ["cpu", "gpu", "short", "smoke", "finetune"]


def without_sizes(model):
    """What is left of a model's config is its design."""
    sizes = ("width", "blocks", "heads", "states", "expansion", "fold", "components", "steps", "shape_steps")
    design = {key: value for key, value in model.items() if key not in sizes}
    return {key: without_sizes(value) if isinstance(value, dict) else value for key, value in design.items()}


@pytest.mark.parametrize("experiment", [None, "gpu"])
def test_eight_gpus_train_the_design_of_the_pretrained_weights(experiment, hybrid, capsys):
    chosen = [f"experiment={experiment}"] if experiment else []
    assert main(["train", *chosen, "trainer=ddp", "trainer.devices=8", "--cfg", "job"]) == 0
    config = yaml.safe_load(capsys.readouterr().out)
    assert [config["trainer"][key] for key in ("accelerator", "strategy", "devices")] == ["auto", "ddp", 8]
    assert all(config[phase]["steps"] for phase in ("phase1", "shapes", "distil", "check", "phase2", "refine"))
    assert config["refine"]["spectral"] > 0
    del config["model"]["_target_"]
    assert without_sizes(config["model"]) == without_sizes(hybrid.model.config)
    assert config["loss"] == hybrid.training["loss"]
    assert (config["model"] == hybrid.model.config) == (experiment is None)


@pytest.mark.parametrize("experiment", [*SIZES, "paper", "ablation"])
def test_no_experiment_keeps_a_run_off_the_gpus(experiment):
    assert settings("train", [f"experiment={experiment}", "trainer=ddp"])["trainer"]["accelerator"] == "auto"


@pytest.mark.parametrize(("fold", "overlap", "length"), [(2, 0, 7), (2, 1, 8), (3, 1, 7), (1, 2, 5)])
def test_tokens_read_and_add_to_their_neighbours_steps(fold, overlap, length):
    x = torch.randn(2, length, 3, generator=torch.Generator().manual_seed(0))
    tokens, added = to_tokens(x, fold, overlap), torch.zeros_like(x)
    for token in range(tokens.shape[1]):
        for k, step in enumerate(range(token * fold - overlap, (token + 1) * fold + overlap)):
            values = tokens[:, token, 3 * k : 3 * k + 3]
            assert torch.equal(values, x[:, step] if 0 <= step < length else torch.zeros(2, 3))
            if 0 <= step < length:
                added[:, step] += values
    torch.testing.assert_close(from_tokens(tokens, fold, overlap, length), added)


def test_each_electrode_gets_a_channel_whose_level_is_its_noise():
    """Six noise sources, whose sizes differ between records, are mixed into the latent."""
    rng = torch.Generator().manual_seed(0)
    log_sizes = 0.6 * torch.randn(200, 6, generator=rng)
    z = (log_sizes.exp()[:, None] * torch.randn(200, 128, 6, generator=rng)) @ torch.randn(6, 6, generator=rng)

    def worst_match(guides):
        space = LatentSpace(6, guides is not None, emphasis=0.5, rms=0.4)
        space.calibrate(z, lambda latent, rows: latent, rng, guides)
        torch.testing.assert_close(space.inverse(space(z)), z, atol=1e-3, rtol=1e-3)
        return (
            torch.cat([log_sizes, ResidualSpace(6).levels(space(z), 0 * z, space.std)], dim=1)
            .T.corrcoef()[:6, 6:]
            .amax(dim=1)
            .min()
        )

    assert worst_match(torch.zeros_like(z)) > 0.97
    assert worst_match(None) < 0.8  # without a guide, they are principal components


def test_the_channels_that_upsampled_records_leave_empty_are_missing():
    levels = np.array([[0.1, 0.0, 0.2], [0.0, -0.2, -2.3], [0.2, -0.1, -2.0]])
    assert missing_channels(levels, np.array([False, True, True])).tolist() == [False, False, True]
    assert not missing_channels(levels, np.ones(3, bool)).any()


def test_a_shapes_error_above_the_cutoff_counts_only_at_the_full_rate():
    def wavelet(hertz):
        shape = torch.zeros(8, len(KNOTS_S))
        shape[3] = torch.from_numpy(np.cos(2 * np.pi * hertz * KNOTS_S) * np.exp(-((KNOTS_S / 0.03) ** 2)))
        return shape

    shapes = torch.stack([wavelet(10), wavelet(85), 0 * wavelet(0), 0 * wavelet(0)])
    levels = torch.tensor([[0.0, 0], [0, 0], [1, 0], [0, 1]])
    space, mixtures = ShapeSpace(2, 4), torch.randn(500, 4, generator=torch.Generator().manual_seed(0))
    space.calibrate(torch.tensordot(mixtures, shapes, 1), mixtures @ levels)
    directions = missing_components(space, np.array([False, True]), 45, 500)
    errors = space(shapes, levels) - space(0 * shapes, 0 * levels)

    def kept(upsampled):
        left = without_missing_band(errors, torch.ones(4, 1, 4), directions, torch.full((4,), upsampled))
        return (left.norm(dim=2) / errors.norm(dim=2)).flatten().tolist()

    assert kept(1.0) == pytest.approx([1, 0, 1, 0], abs=0.03)
    assert kept(0.0) == [1, 1, 1, 1]


def test_a_folder_joins_the_training_split_and_the_corpus_keeps_its_cache(ptbxl, tmp_path):
    for seed in range(3):
        record = ecgsynth.Record(ecg(75, seed=seed).signal, 500, condition=ecgsynth.Condition(diagnoses=["AFLT"]))
        ecgsynth.write(record, tmp_path / "more" / f"{seed}.hea")
    plain, joined = (
        PTBXLDataModule(ptbxl, cache_dir=tmp_path / "cache", cache_workers=1, extra_root=root)
        for root in (None, tmp_path / "more")
    )
    own, both = plain.records("train"), joined.records("train")
    assert len(list((tmp_path / "cache").iterdir())) == 2
    assert [condition.diagnoses for condition in both.conditions[len(own) :]] == [("AFLT",)] * 3
    np.testing.assert_array_equal(both[len(own) - 1].signal, own[len(own) - 1].signal)
    np.testing.assert_allclose(both[len(own) + 2].signal, joined.preparation.filtered(record).signal, atol=5e-3)
    assert both.folder != own.folder
    assert [joined.fingerprint(split) == plain.fingerprint(split) for split in ("train", "val")] == [False, True]
    with pytest.raises(ecgsynth.InputError, match="extra_root must name a folder"):
        PTBXLDataModule(ptbxl, extra_root=tmp_path / "nothing")


@pytest.mark.slow
@pytest.mark.parametrize(("saves", "phase"), [(3, "shapes"), (7, "check"), (11, "refine")])
def test_the_whole_recipe_resumes_generates_and_fills(ptbxl, tmp_path, monkeypatch, saves, phase):
    flutter = ecgsynth.Record(ecg(75).signal, 500, condition=ecgsynth.Condition(diagnoses=["AFLT"]))
    ecgsynth.write(flutter, tmp_path / "more/a.hea")
    options = [*ALL_PHASES, "float16=true", f"data.extra_root={tmp_path / 'more'}"]
    assert main([*tiny_training(ptbxl, tmp_path / "unbroken"), *options]) == 0
    stop_after_saves(monkeypatch, saves)
    assert main([*tiny_training(ptbxl, tmp_path / "run"), *options]) == 1
    assert load_header(tmp_path / "run/checkpoint.safetensors", "checkpoint")["phase"] == phase
    learnt = load_header(tmp_path / "run/weights.safetensors", "weights")["model"]["distilled_guidance"]
    assert learnt == (1 if phase == "shapes" else 1.3)
    assert main([*tiny_training(ptbxl, tmp_path / "run"), *options]) == 0
    assert same(weights(tmp_path / "run"), weights(tmp_path / "unbroken"))
    generator = ecgsynth.load(tmp_path / "run", steps=2, compression=True)
    assert list(generator.training["steps"]) == ["phase1", "shapes", "distil", "check", "phase2", "refine"]
    assert generator.training["records"] == 9
    assert "AFLT" not in generator.statements  # marked records do not join the population
    first, _ = generator.generate(n=2, seconds=12)
    np.testing.assert_allclose(generator.generate(seconds=12)[0].signal, first.signal, atol=0.05)
    assert np.isfinite(generator.reconstruct(ecg(seconds=4), snr_db=0).signal).all()
    signal = first.signal[:, :2000].copy()
    assert np.isfinite(signal).all()
    signal[:, 900:1000] = np.nan
    gapped = ecg(seconds=4).signal + 0 * signal
    assert np.isfinite(generator.fill(ecgsynth.Record(gapped, 500)).signal).all()


@pytest.mark.slow
def test_skipping_the_missing_band_changes_only_the_diffusion_networks(ptbxl, tmp_path, monkeypatch):
    """The mock's noise is alike in all records, so its channels follow no band; the test says which are missing."""
    monkeypatch.setattr("ecgsynth.models.hybrid.latents.missing_channels", lambda levels, _: np.arange(24) >= 12)
    whole_corpus = ["shapes.batch_size=8", "phase2.batch_size=8"]
    assert main([*tiny_training(ptbxl, tmp_path / "True"), *whole_corpus]) == 0
    monkeypatch.setattr("ecgsynth.models.hybrid.training.missing_directions", lambda *_: None)
    assert main([*tiny_training(ptbxl, tmp_path / "False"), *whole_corpus]) == 0
    plain, skipped = weights(tmp_path / "False"), weights(tmp_path / "True")
    assert [same(plain, skipped, name) for name in ("autoencoder.", "shapes.", "denoiser.")] == [True, False, False]


@pytest.mark.parametrize(("phase", "changed"), [("distil", "shapes."), ("refine", "denoiser.")])
def test_a_later_phase_goes_on_with_one_network_unless_that_is_skipped(ptbxl, tiny_run, tmp_path, phase, changed):
    skipped = {"distil": "refine.steps=2 phase2.steps=0", "refine": "distil.steps=2 shapes.steps=0"}[phase].split()
    still = [f"{one}.{key}=0" for one in ("shapes", "phase2") for key in ("lr", "final_lr")]
    arguments = [f"init={tiny_run}", "phase1.steps=0", *still, f"{phase}.steps=2", *skipped]
    assert main([*tiny_training(ptbxl, tmp_path), *arguments]) == 0
    for network in ("autoencoder.", "shapes.", "denoiser."):
        assert same(weights(tmp_path), weights(tiny_run), network) == (network != changed)


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (["data.rates=[500]"], [None, 0.3, 1.5]),
        (["data.band_hz=[0.05,40]", "data.fs=100"], [None, 0, 0]),
        (["data.root={upsampled}"], [-1, 0.3, 1.5]),
    ],
)
def test_the_samplers_corrections_are_kept_only_where_they_suit_the_records(ptbxl, tmp_path, data, expected):
    upsampled = make_ptbxl(tmp_path / "ptbxl", folds=[1, 2, 3, 9, 10], low_rate={1, 2})
    data = [one.format(upsampled=upsampled) for one in data]
    assert main([*tiny_training(ptbxl, tmp_path / "run"), "trainer.max_steps=0", *data]) == 0
    sampler = ecgsynth.load(tmp_path / "run").sampler
    assert [sampler.upsampled_below, sampler.high_pass_hz, sampler.treble] == expected


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_torch_geometrics_layers_can_be_swept_and_their_weights_load(ptbxl, tmp_path):
    kinds = [f"Dense{kind}Conv" for kind in ("SAGE", "Graph", "GCN", "GAT")]
    layers = "model.autoencoder.graph.layer._target_=" + ",".join(f"torch_geometric.nn.{kind}" for kind in kinds)
    assert main([*tiny_training(ptbxl, tmp_path), "-m", layers, "shapes.steps=1", "phase2.steps=1"]) == 0
    generators = [ecgsynth.load(path) for path in tmp_path.rglob("weights.safetensors")]
    assert {type(one.model.autoencoder.graph.layers[0]).__name__ for one in generators} == set(kinds)
    signals = np.array([one.generate(seconds=2)[0].signal for one in generators])
    assert np.isfinite(signals).all()
    assert len(np.unique(signals, axis=0)) == len(kinds)


def test_no_other_name_in_torch_geometric_is_trusted(tiny_run, tmp_path):
    arrays, header = load_arrays(tiny_run / "weights.safetensors", "weights")
    header["model"]["autoencoder"]["graph"]["layer"]["_target_"] = "torch_geometric.nn.Linear"
    save_arrays(tmp_path / "a.safetensors", "weights", arrays, header)
    with pytest.raises(ecgsynth.InputError, match="trust_code"):
        ecgsynth.load(tmp_path / "a.safetensors")


def test_a_shape_prior_starts_from_that_of_a_narrower_latent(ptbxl, tiny_run, tmp_path):
    wider = ["model.autoencoder.latent_channels=80", "shapes.steps=0", f"shape_prior={tiny_run}"]
    assert main([*tiny_training(ptbxl, tmp_path), *wider]) == 0
    ours, theirs = weights(tmp_path), weights(tiny_run)
    assert len(ours["shapes.position"]) == len(theirs["shapes.position"]) + 1
    np.testing.assert_array_equal(ours["shapes.position"][:-1], theirs["shapes.position"])
    assert same(ours, theirs, "shapes.blocks.0.feed_forward")


def test_distilled_guidance_is_learnt_in_one_pass():
    """The network is a free vector for each of two labellings. The unguided one is right at 0, and the data lie at
    1; so the guided one must settle at the guidance."""
    vectors = torch.zeros(2, requires_grad=True)
    space = Mock(return_value=torch.ones(1, 1, 4), std=torch.ones(4))
    model = SimpleNamespace(
        shapes=SimpleNamespace(space=space),
        autoencoder=SimpleNamespace(complete=lambda signal, present: signal),
        schedule=torch.zeros(2),
        distilled_guidance=1.5,
        training=True,
        config={"sampler": {"guided": "statements"}},
        denoise_shape=lambda x, log_snr, labels, request: vectors[labels.statements.sum(dim=1).long()].view(-1, 1, 1),
    )
    shapes, labels = torch.zeros(1, 8, len(KNOTS_S)), ConditionBatch.of([ecgsynth.Condition(diagnoses=["LVH"])])
    batch = ShapeBatch(shapes, shapes, torch.zeros(1).long(), torch.zeros(1).bool(), None, labels, None)
    batch = batch._replace(levels=torch.zeros(1, 1))
    zeros = dict.fromkeys(("basis", "bio", "kl", "kl_warmup", "label_dropout", "context_share", "level_spread"), 0)
    loss, noise = HybridLoss(reconstruction="prd", **zeros), BatchNoise(NoiseKey.of(0, slice(1), 1), shapes.device)
    optimizer = torch.optim.SGD([vectors], 0.2)
    for _ in range(30):
        optimizer.zero_grad()
        loss.shape_prior(model, batch, 0, noise).backward()
        optimizer.step()
    assert vectors.tolist() == pytest.approx([0, 1.5], abs=0.01)


def test_the_robust_loss_counts_a_large_error_by_its_logarithm():
    zeros = dict.fromkeys(("basis", "bio", "kl", "kl_warmup", "label_dropout", "context_share", "level_spread"), 0)
    error = torch.tensor([0.1, 10.0]).view(2, 1, 1) / 2**0.5  # at this noise level, in units of the network's output
    given = (error, "v", torch.zeros(2), torch.ones(1))
    plain, robust = (HybridLoss(reconstruction="prd", robustness=k, **zeros).weighted_error(*given) for k in (0, 2))
    assert plain.item() == pytest.approx((0.01 + 100) / 2)
    assert robust.item() == pytest.approx((np.log(1.02) + np.log(201)) / 4)


def test_a_statement_that_enough_records_have_gets_no_stand_in(ptbxl, tmp_path):
    for seed in range(30):
        condition = ecgsynth.Condition(diagnoses=["SEHYP", *["IPMI"] * (seed > 0)])
        record = ecgsynth.Record(ecg(75, seed=seed, seconds=3).signal, 500, condition=condition)
        ecgsynth.write(record, tmp_path / f"more/{seed}.hea")
    more = [f"data.extra_root={tmp_path / 'more'}", "trainer.max_steps=0", "model.stand_ins=[[SEHYP,RVH],[IPMI,IMI]]"]
    assert main([*tiny_training(ptbxl, tmp_path / "run"), *more]) == 0
    assert ecgsynth.load(tmp_path / "run").model.config["stand_ins"] == [["IPMI", "IMI"]]


def test_guidance_on_statements_keeps_the_patient_and_the_bundle_branch_block():
    patient = {"age": 80, "sex": "female", "heart_rate": 90, "beat_class": "V"}
    asked, kept = (ecgsynth.Condition(diagnoses=codes, **patient) for codes in (["CLBBB", "LVH"], ["CLBBB"]))
    labels = ConditionBatch.of([asked, asked]).for_guidance(torch.tensor([True, False]), "statements")
    torch.testing.assert_close(labels, ConditionBatch.of([asked, kept]))


def test_the_temperature_scales_each_component_of_an_untrained_prior(ptbxl, tmp_path):
    """An untrained prior samples a Gaussian, so its components are proportional to the starting noise."""
    assert main([*tiny_training(ptbxl, tmp_path), "shapes.steps=0"]) == 0
    sampler, labels = ecgsynth.load(tmp_path).sampler, ConditionBatch.of([ecgsynth.Condition()])

    def components(temperature):
        changed = replace(sampler, temperature=temperature, most_levels=(10, 10))
        drawn = changed.shapes(labels, ShapeRequest.of(torch.tensor([0])), [np.random.default_rng(0)])
        return sampler.model.shapes.space(*drawn)[0, 0]

    plain = components((1, 1))
    torch.testing.assert_close(components((0.5, 2)), torch.linspace(0.5, 2, len(plain)) * plain, atol=1e-3, rtol=1e-2)


@pytest.mark.parametrize(("hertz", "gain"), [(10, 1.0), (125, 1.2), (200, 1.6545)])
def test_treble_raises_high_frequencies_without_delay(hertz, gain):
    wave = np.sin(2 * np.pi * hertz * np.arange(200) / 500)[None, None]
    np.testing.assert_allclose(with_treble(wave, 0.8)[..., 2:-2], gain * wave[..., 2:-2], atol=1e-4)


def test_only_the_noisiest_steps_of_the_prior_are_labelled_upsampled(tiny_run, monkeypatch):
    sampler, calls = replace(ecgsynth.load(tiny_run).sampler, shape_steps=6, upsampled_below=-1), []

    def denoise_shape(x, log_snr, labels, request):
        calls.append(labels.upsampled.unique().item())
        return x

    monkeypatch.setattr(sampler.model, "denoise_shape", denoise_shape)
    sampler.shapes(
        ConditionBatch.of([ecgsynth.Condition()]), ShapeRequest.of(torch.tensor([0])), [np.random.default_rng(0)]
    )
    assert calls == [1, 1, 1, 0, 0, 0]


@pytest.mark.parametrize("version", ["hybrid-v2", "hybrid-v3"])
def test_the_shipped_weights_beat_where_they_say_and_keep_the_leads_independent(version):
    generator = ecgsynth.load(version)
    (record,) = generator.generate(heart_rate=80, diagnoses=["NORM", "SR"], beat_class="N")
    measured = ecgsynth.measure(record)
    np.testing.assert_allclose(measured.r_peaks, record.beats.samples, atol=0.04 * record.fs)
    assert 70 < measured.qrs_ms < 120
    high = bandpass(record.signal[list(INDEPENDENT)], record.fs, 70, 100)
    sizes = np.linalg.svd(high, compute_uv=False)
    assert sizes[-1] > 0.1 * sizes[0]  # hybrid-v1 has a tenth of this


def test_float16_weights_are_smaller_and_give_the_same_records(ptbxl, tiny_run, tmp_path):
    assert main([*tiny_training(ptbxl, tmp_path), "float16=true"]) == 0
    half, full = weights(tmp_path), weights(tiny_run)
    assert half["denoiser.embed.weight"].dtype == np.float16
    assert same(half, full, "latent_space.")
    assert sum(array.nbytes for array in half.values()) < 0.75 * sum(array.nbytes for array in full.values())
    ours, theirs = (ecgsynth.load(run).generate(seconds=2)[0].signal for run in (tmp_path, tiny_run))
    np.testing.assert_allclose(ours, theirs, atol=0.005)


@pytest.mark.parametrize(
    "option", ["model.guide.subsample=false", "model.distilled_guidance=2", "refine.spectral=1", "distil.steps=1"]
)
def test_another_option_makes_another_run(ptbxl, tiny_run, tmp_path, capsys, option):
    key = option.partition("=")[0]
    assert main([*tiny_training(ptbxl, shutil.copytree(tiny_run, tmp_path / "run")), option]) == 2
    assert f"holds another run: {key} was" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("model.shapes=null phase2.spectral=1", "needs model.shapes"),
        ("refine.crop_seconds=[]", "refine.crop_seconds"),
        ("distil.steps=-1", "distil.steps must be at least 0"),
        ("model.sampler.treble=-1", "treble"),
        ("model.sampler.upsampled_below=low", "upsampled_below"),
        ("model.residual.taps=2", "unknown key"),
        ("experiment=wide", "unknown experiment"),
        ("model.sampler.most_levels=[3]", "most_levels must be two numbers"),
        ("model.sampler.temperature=[1,-1]", "temperature"),
        ("shape_prior=hybrid", "has no shape prior of the size"),
        ("model.guide.subsample=false init={run}", "do not fit: model.guide.subsample was True"),
        ("model.autoencoder.graph.layer._target_=operator.add", "must be a torch.nn.Module"),
    ],
)
def test_options_that_cannot_work_are_refused(ptbxl, tiny_run, tmp_path, capsys, options, message):
    assert main([*tiny_training(ptbxl, tmp_path), *options.format(run=tiny_run).split()]) == 2
    assert message in capsys.readouterr().err
