"""The rhythms that a generator can be asked for, and the PTB-XL statements that go with them."""

from typing import NamedTuple


class Rhythm(NamedTuple):
    """What a rhythm's name stands for.

    statement: the PTB-XL statement that a record in this rhythm carries, if there is one.
    beat_class: the AAMI class of its beats; None if it has none.
    usual_rates: the ventricular rates, in bpm, from which a rate is drawn.
    possible_rates: outside these, the rate contradicts the name.
    has_pr: whether P waves are conducted, so that there is a PR interval.
    """

    meaning: str
    statement: str | None
    beat_class: str | None
    usual_rates: tuple[int, int] = (0, 0)
    possible_rates: tuple[int, int] = (0, 300)
    has_pr: bool = False


RHYTHM_TABLE = {
    "sinus": Rhythm("sinus rhythm", "SR", "N", (58, 90), has_pr=True),
    "atrial_tachycardia": Rhythm("atrial tachycardia", "SVTAC", "S", (105, 132), (100, 300), has_pr=True),
    "afib": Rhythm("atrial fibrillation", "AFIB", "N", (70, 125)),
    "flutter": Rhythm("atrial flutter", "AFLT", "N", (63, 160)),
    "svt": Rhythm("supraventricular tachycardia", "PSVT", "S", (150, 205), (100, 300)),
    "junctional": Rhythm("junctional rhythm", None, "N", (40, 59), (0, 130)),
    "wenckebach": Rhythm("second-degree AV block, Mobitz I", "2AVB", "N", (48, 66), (0, 130), has_pr=True),
    "mobitz2": Rhythm("second-degree AV block, Mobitz II", "2AVB", "N", (45, 64), (0, 130), has_pr=True),
    "two_to_one": Rhythm("2:1 AV block", "2AVB", "N", (32, 42), (0, 100), has_pr=True),
    "complete_block": Rhythm("complete heart block", "3AVB", "N", (31, 50), (0, 80)),
    "idioventricular": Rhythm("idioventricular rhythm", None, "V", (30, 42), (0, 120)),
    "vt": Rhythm("ventricular tachycardia", None, "V", (140, 205), (100, 300)),
    "torsades": Rhythm("torsades de pointes", None, "V", (190, 220), (140, 300)),
    "vf": Rhythm("ventricular fibrillation", None, None),
    "asystole": Rhythm("asystole", None, None),
    "paced_atrial": Rhythm("atrial pacing", "PACE", "N", (60, 80), (0, 180), has_pr=True),
    "paced_ventricular": Rhythm("ventricular pacing", "PACE", "Q", (60, 80), (0, 180)),
    "paced_dual": Rhythm("dual-chamber pacing", "PACE", "Q", (60, 80), (0, 180), has_pr=True),
    "aivr": Rhythm("accelerated idioventricular rhythm", None, "V", (55, 100), (50, 110)),
}
RHYTHMS = tuple(RHYTHM_TABLE)
"""The names of the 19 rhythms. `ecgsynth list rhythms` explains each."""
RHYTHM_MEANINGS = {name: rhythm.meaning for name, rhythm in RHYTHM_TABLE.items()}

# The rhythms that a statement brings. Of several statements, the first one here decides.
RHYTHMS_OF_STATEMENT = {
    "PACE": (*["paced_ventricular"] * 3, "paced_dual"),  # few of PTB-XL's paced records have atrial spikes
    "3AVB": ("complete_block",),
    "AFIB": ("afib",),
    "AFLT": ("flutter",),
    "2AVB": ("wenckebach", "mobitz2", "two_to_one"),
    "PSVT": ("svt",),
    "SVTAC": ("svt", "atrial_tachycardia"),
}
# Their rhythms are built by rule, so it does not matter how well a model has learnt them.
RULE_BUILT_STATEMENTS = tuple(code for code in RHYTHMS_OF_STATEMENT if code != "AFIB")
SINUS_STATEMENTS = ("SR", "SBRAD", "STACH", "SARRH")
SECOND_DEGREE = ("wenckebach", "mobitz2", "two_to_one")  # the AV blocks in which some P waves are conducted
# In these the ventricles do not follow the atria, which may be in sinus rhythm, fibrillation or flutter.
DISSOCIATED = ("complete_block", "idioventricular", "aivr", "vt", "torsades", "paced_ventricular")
