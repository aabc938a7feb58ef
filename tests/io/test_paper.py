import numpy as np
import pytest
from fixtures import ecg

import ecgsynth


def test_one_call_draws_twelve_named_leads_to_scale(tmp_path):
    record = ecg()
    figure = ecgsynth.plot(record, tmp_path / "a.png")
    (axes,) = figure.axes
    assert tuple(text.get_text() for text in axes.texts) == ecgsynth.LEADS
    assert (axes.get_xlabel().split()[0], axes.get_ylabel().split()[0]) == ("seconds", "mV")
    np.testing.assert_allclose(
        np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0) / figure.dpi * 25.4, [[25, 10]]
    )
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), record.signal[0])
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_a_title_stays_text_and_says_what_is_left_out(tmp_path):
    figure = ecgsynth.plot(ecg(), tmp_path / "a.svg", start=2, seconds=3, titles=[r"$\nonsense{$"])
    assert figure.axes[0].get_title("left") == r"$\nonsense{$ (3 s of 10 s)"


def test_bad_arguments_write_nothing(tmp_path):
    for arguments, message in (({"path": tmp_path / "a.doc"}, "picture format"), ({"start": 11}, "start must be")):
        with pytest.raises(ecgsynth.InputError, match=message):
            ecgsynth.plot(ecg(), **{"path": tmp_path / "a.png", **arguments})
    assert not list(tmp_path.iterdir())
