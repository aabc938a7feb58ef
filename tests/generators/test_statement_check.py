"""The check that redraws beat shapes, the stand-ins of rare statements, and the voltage rules."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import ecgsynth
from ecgsynth import STATEMENTS, Condition
from ecgsynth.core.statements import multi_hot
from ecgsynth.models.hybrid.conditioning import ConditionBatch
from ecgsynth.models.hybrid.shape_prior import SHAPE, ShapeRequest
from ecgsynth.models.hybrid.statement_check import StatementCheck


def rngs(count):
    return [np.random.default_rng(seed) for seed in range(count)]


def test_a_shape_fails_by_a_statement_that_it_lacks_or_by_one_too_many(monkeypatch):
    check, labelled = StatementCheck(width=4), [["IMI", "AFIB"], ["LVH"], *[["NORM"]] * 98]
    logits = torch.full((1, len(STATEMENTS)), -9.0)
    logits[0, [STATEMENTS.index(code) for code in ("IMI", "NORM", "WPW")]] = 2.0
    monkeypatch.setattr(check, "forward", lambda *_: logits)

    def shortfall(*codes):
        return check.shortfall(torch.zeros(1, *SHAPE), ConditionBatch.of([Condition(diagnoses=codes)])).item()

    assert shortfall("LVH") == 0  # before it is calibrated
    check.calibrate(torch.tensor(np.array([multi_hot(codes) for codes in labelled])).float())
    assert shortfall("IMI", "AFIB", "CLBBB") == 0  # nobody has CLBBB or WPW, and AFIB is about rhythm
    assert shortfall("SR") == 1.5
    assert shortfall("IMI", "LVH") == pytest.approx(9 + np.log(1 / 99) + 3)


def test_only_shapes_that_fail_are_redrawn_and_none_gets_worse(hybrid):
    sampler, check = hybrid.sampler, hybrid.model.check
    labels = ConditionBatch.of([Condition(diagnoses=["IMI", "SR"], heart_rate=70)] * 16)
    request = ShapeRequest.of(torch.zeros(16).long())
    first, checked = (draw(labels, request, rngs(16))[0] for draw in (sampler.shapes, sampler.checked_shapes))
    before, after = check.shortfall(first, labels), check.shortfall(checked, labels)
    assert (after <= before + 1e-4).all()
    assert (after > 0).sum() < (before > 0).sum() < 16
    assert torch.equal(checked[before == 0], first[before == 0])
    assert torch.equal(replace(sampler, redraws=0).checked_shapes(labels, request, rngs(16))[0], first)
    row = int(before.argmax())
    alone = sampler.checked_shapes(labels.rows([row]), ShapeRequest.of(torch.zeros(1).long()), [rngs(16)[row]])[0]
    torch.testing.assert_close(alone[0], checked[row], atol=1e-3, rtol=0)


def test_a_rare_statement_is_drawn_as_its_stand_ins(hybrid):
    labels = ConditionBatch.of([Condition(diagnoses=codes) for codes in (["INJIN"], ["ISCIN", "STD_"], ["ISCIN"])])
    same_noise = [np.random.default_rng(0) for _ in range(3)]
    rare, stand_ins, other = hybrid.sampler.checked_shapes(labels, ShapeRequest.of(torch.zeros(3).long()), same_noise)[
        0
    ]
    torch.testing.assert_close(rare, stand_ins, atol=1e-4, rtol=0)
    assert (rare - other).abs().max() > 0.01


@pytest.mark.filterwarnings("ignore::ecgsynth.WeakStatementWarning")
@pytest.mark.parametrize("name", ["hybrid", "lead_matrix"])
def test_low_and_high_voltage_meet_their_rules(name):
    def median_qrs(code):
        for record in ecgsynth.load(name).generate(6, diagnoses=[code], seconds=6, recorder="clean"):
            yield np.median([record.signal[:, a:b] - record.signal[:, [a]] for a, b in qrs_spans(record)], axis=0)

    def qrs_spans(record):
        onsets, _, offsets = record.waves["QRS"][1:-1].T
        return [(onset, onset + min(offsets - onsets)) for onset in onsets]

    for qrs in median_qrs("LVOLT"):
        assert np.ptp(qrs[:6], axis=1).max() < 0.5 or np.ptp(qrs[6:], axis=1).max() < 1
    assert all(qrs[10:].max() - qrs[6].min() > 3.5 for qrs in median_qrs("HVOLT"))


def test_a_batchs_ventricular_and_paced_complexes_take_one_pass(hybrid, monkeypatch):
    asked = [{"pattern": "NV"}, {"rhythm": "paced_ventricular"}, {"rhythm": "aivr"}]
    alone = hybrid.generate(conditions=asked[:1], seconds=3)[0]
    passes, shapes = [], type(hybrid.sampler).shapes
    monkeypatch.setattr(type(hybrid.sampler), "shapes", lambda *given: passes.append(len(given[3])) or shapes(*given))
    together = hybrid.generate(conditions=asked, seconds=3)
    assert passes == [6]
    np.testing.assert_allclose(together[0].signal, alone.signal, atol=0.01)
