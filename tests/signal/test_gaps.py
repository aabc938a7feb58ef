import numpy as np

from ecgsynth.signal.gaps import bridged, hidden_beats

NAN = np.nan


def test_a_gap_becomes_a_line_and_an_empty_lead_zero():
    signal = np.array([[NAN, 1, NAN, NAN, 4, NAN], [NAN] * 6])
    assert bridged(signal, 1, 0).tolist() == [[1, 1, 2, 3, 4, 4], [0] * 6]
    assert np.isnan(signal).sum() == 10


def test_the_line_joins_the_baselines_and_not_the_last_samples():
    assert bridged(np.array([[0, 0, 0, 4, NAN, 3, 3, 3, 3]]), 4)[0, 4] == 2


def test_hidden_beats_go_on_evenly_and_only_in_gaps():
    gaps = np.zeros(1000, bool)
    gaps[:150] = gaps[420:680] = True
    assert hidden_beats(np.array([210, 310, 410, 740, 840]), gaps).tolist() == [10, 110, 520, 630]
