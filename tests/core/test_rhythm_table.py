import numpy as np
import pytest
import wfdb

import ecgsynth
from ecgsynth.core.rhythms import RHYTHM_TABLE
from ecgsynth.core.statements import STATEMENTS
from ecgsynth.core.vocabulary import rhythm_name


@pytest.mark.parametrize("name", RHYTHM_TABLE)
def test_a_row_names_real_statements_and_shares_no_name_or_code(name):
    rhythm = RHYTHM_TABLE[name]
    assert {rhythm.statement, *rhythm.allows} <= {None, *STATEMENTS}
    assert {rhythm_name(words) for words in (rhythm.meaning, *rhythm.other_names)} == {name}
    assert [other for other, row in RHYTHM_TABLE.items() if row.wfdb == rhythm.wfdb] == [name]


def test_aivr_is_written_as_physionets_idioventricular_rhythm(tmp_path):
    episodes = [(0, 50, "idioventricular"), (50, 100, "aivr")]
    ecgsynth.write(ecgsynth.Record(np.zeros((1, 100)), 100, ("II",), episodes=episodes), tmp_path / "a.hea")
    marks = wfdb.rdann(str(tmp_path / "a"), "atr")
    assert ([note.rstrip("\0") for note in marks.aux_note], marks.subtype.tolist()) == (["(IVR", "(IVR"], [0, 1])
    assert ecgsynth.read(tmp_path / "a.hea").episodes == episodes
