import numpy as np
import pytest
import torch
from fixtures import ecg
from scipy.linalg import sqrtm
from scipy.signal import welch
from torchmetrics import Metric
from torchmetrics.functional.classification import multilabel_auroc
from torchmetrics.image.kid import poly_mmd

from ecgsynth import Condition, InputError
from ecgsynth.evaluation import metrics
from ecgsynth.evaluation.evaluator import split_balance
from ecgsynth.evaluation.metrics import distribution
from ecgsynth.evaluation.metrics.bootstrap import estimate
from ecgsynth.evaluation.metrics.signals import BANDS_HZ
from ecgsynth.evaluation.tstr import f1


def normal(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)


def two_sets(kind, real, generated):
    metric = kind()
    for part in real.split(37):
        metric.update(part, real=True)
    metric.update(generated, real=False)
    return metric.compute()


def scored(metric, *arguments):
    metric.update(*arguments)
    return metric.compute().tolist()


REAL, OTHER = normal(120, 6), normal(120, 6, seed=1) @ (torch.eye(6) + 0.3 * normal(6, 6, seed=2)) + 0.4


def test_fid_is_the_textbook_formula():
    first, second = REAL.T.cov().numpy(), OTHER.T.cov().numpy()
    expected = (REAL.mean(0) - OTHER.mean(0)).square().sum() + np.trace(first + second - 2 * sqrtm(first @ second).real)
    assert two_sets(metrics.FID, REAL, OTHER) == pytest.approx(float(expected))


def test_kid_is_that_of_torchmetrics():
    assert two_sets(metrics.KID, REAL, OTHER) == pytest.approx(float(poly_mmd(REAL, OTHER)), rel=1e-5)


def test_precision_and_recall_are_those_of_a_plain_loop():
    def among(points, others):
        radii = [sorted(float((a - b).norm()) for b in others)[distribution.NEIGHBOURS] for a in others]
        return np.mean([any((p - a).norm() <= r for a, r in zip(others, radii, strict=True)) for p in points])

    expected = [among(OTHER[:50], REAL[:60]), among(REAL[:60], OTHER[:50])]
    assert two_sets(metrics.PrecisionRecall, REAL[:60], OTHER[:50]).tolist() == pytest.approx(expected)


def test_large_sets_are_taken_in_parts(monkeypatch):
    monkeypatch.setattr(distribution, "_MAX_PART_SIZE", 60)
    halves = [float(poly_mmd(REAL[:60], OTHER[k::2])) for k in (0, 1)]
    assert two_sets(metrics.KID, REAL[:60], OTHER) == pytest.approx(np.mean(halves), rel=1e-5)


def test_fidelity_of_known_pairs():
    target = normal(3, 12, 100)
    assert scored(metrics.PRD(), 0.9 * target, target) == pytest.approx(10)
    assert scored(metrics.PRD(), 0 * target, target) == pytest.approx(100)
    assert scored(metrics.MSE(), target + 0.5, target) == pytest.approx(0.25)
    assert scored(metrics.Cosine(), -3 * target, target) == pytest.approx(-1)
    with pytest.raises(InputError, match="shape"):
        metrics.PRD().update(target[:, :8], target)


def test_the_leads_of_known_signals():
    signal = torch.from_numpy(ecg(seed=1).signal)[None]
    expected = np.corrcoef(signal[0])
    np.testing.assert_allclose(scored(metrics.LeadCorrelation(), signal), expected, atol=1e-5)
    assert scored(metrics.CorrelationI_II(), signal) == pytest.approx(expected[0, 1], abs=1e-5)
    assert scored(metrics.MSEBio(), signal) < 1e-12
    signal[:, 2] += 0.2
    assert scored(metrics.MSEBio(), signal) == pytest.approx(0.04)


def test_band_power_is_welchs():
    signal = ecg().signal
    hertz, density = welch(signal, 500, nperseg=1000)
    expected = [10 * np.log10(density[:, (hertz >= a) & (hertz < b)].sum(axis=1).mean() / 2) for a, b in BANDS_HZ]
    assert scored(metrics.BandPower(), torch.from_numpy(signal)[None], 500) == pytest.approx(expected, abs=0.01)
    assert np.isnan(scored(metrics.BandPower(), torch.from_numpy(signal)[None], 500, 100)).tolist() == [0, 0, 1, 1]


def test_auroc_is_that_of_torchmetrics_over_the_labels_that_vary():
    asked = (normal(80, 5) > 0.5).float()
    scores = (asked + normal(80, 5, seed=1)).sigmoid().round(decimals=1).float()
    expected = multilabel_auroc(scores[:, :4], asked[:, :4].long(), 4)
    asked[:, 4] = 0
    assert scored(metrics.StatementAUROC(), scores, asked) == pytest.approx(float(expected))


def test_timing_of_known_beats():
    annotated, detected = np.array([1.0, 2.0, 3.0, 4.0]), np.array([1.03, 1.04, 2.05, 3.0, 5.0])
    assert scored(metrics.BeatAgreement(), [annotated], [detected]) == pytest.approx([2 / 4, 2 / 5])
    measured, asked = torch.tensor([61, torch.nan, 70]), torch.tensor([60, 59, torch.nan])
    assert scored(metrics.HeartRateError(), measured, asked) == 30
    assert scored(metrics.NormalQT(), torch.tensor([349, 350, 450, torch.nan])) == 0.5


def test_f1_of_known_counts():
    rows = torch.tensor([[0.9, 1.0]] * 6 + [[0.1, 1.0]] * 2 + [[0.9, 0.0]] * 1 + [[0.1, 0.0]] * 9)
    assert (f1(True, rows), f1(False, rows)) == pytest.approx((12 / 15, 18 / 21))


def test_states_merge_as_ranks_would():
    target = normal(5, 12, 50)
    output, whole, parts = target + normal(5, 12, 50, seed=1), metrics.PRD(), [metrics.PRD(), metrics.PRD()]
    parts[0].update(output[:1], target[:1])
    parts[1].update(output[1:], target[1:])
    parts[0].merge_state(parts[1])
    assert float(parts[0].compute()) == pytest.approx(scored(whole, output, target))
    assert all(
        issubclass(getattr(metrics, name), Metric)
        for name in metrics.__all__
        if name[0].isupper() and name != "TooFewRecords"
    )


def test_too_few_records_give_a_message_not_a_number():
    for kind in (metrics.FID, metrics.KID, metrics.PrecisionRecall):
        with pytest.raises(metrics.TooFewRecords, match=r"needs at least \d+ records in each set, and has 9"):
            two_sets(kind, REAL, OTHER[:9])
    with pytest.raises(metrics.TooFewRecords):
        scored(metrics.StatementAUROC(), torch.rand(5, 3), torch.eye(5, 3))
    assert estimate(torch.mean, torch.zeros(0)) == (None, None, "needs at least 1 record, and has 0")


def test_the_bootstrap_interval_of_a_mean_is_the_known_one():
    score = estimate(torch.mean, normal(400))
    assert score.interval == pytest.approx((score.value - 1.96 / 20, score.value + 1.96 / 20), abs=0.02)


def test_the_split_check_on_a_known_table():
    def split(women, men):
        return [Condition(sex="female")] * women + [Condition(sex="male")] * men

    results = split_balance({"a": split(30, 10), "b": split(20, 20)})
    assert (results["sex"]["chi2"], results["sex"]["p"]) == pytest.approx((16 / 3, 0.0209), abs=1e-4)
    assert "message" in results["age"]


def test_a_metric_that_one_rank_computes_need_not_wait_for_the_others():
    def gather(*_, **__):
        raise TimeoutError

    cycles, distributed = normal(4, 8, 70), {"distributed_available_fn": lambda: True, "dist_sync_fn": gather}
    with pytest.raises(TimeoutError):
        scored(metrics.NearestRecord(cycles, **distributed), cycles)
    assert scored(metrics.NearestRecord(cycles, **distributed, sync_on_compute=False), cycles) < 0.01
