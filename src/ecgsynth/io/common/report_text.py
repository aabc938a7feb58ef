"""PTB-XL statements from the English lines of a machine's report, as MIMIC, GE MUSE, Philips and DICOM hold them.

A line is cut into clauses. A clause that hedges or denies gives no statement; the others of its line still do.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache

from ecgsynth.io.common.reading import Reading

_AV_BLOCK = r" degree (\(.*\) )?(av )?block"
_LEFT_BBB, _RIGHT_BBB = (rf"({side} bundle branch block|\b{side[0]}bbb)" for side in ("left", "right"))
_EXTRA = r"(premature|extrasystole|ectop(y|ics|ic (beat|complex))|couplet|bigeminy|trigeminy)"
_LVH = r"(left ventricular hypertrophy|\blvh)"
# Each finding is first put into the one wording that `_PHRASES` knows. The order matters.
_REWORDINGS = {
    r"\b(intra|supra|atrio|sino|bi)[ -](ventricular|atrial)": r"\1\2",
    r"[ -](degree|branch)\b": r" \1",
    r"\b(a-v|atrioventricular|heart) block": "av block",
    # "AV block, complete" and "right bundle branch block (incomplete)"
    rf"(av block|{_LEFT_BBB}|{_RIGHT_BBB})[ ,:(-]+(?P<grade>(in)?complete|\w+ degree|mobitz|wenckebach)\b"
    r"(?! (left|right|[lr]bbb|av block|block|sa |sinoatrial))": r"\g<grade> \1",
    # The heart's own pacemakers, and what only looks like a device.
    r"\b(wandering|competing|ectopic|subsidiary|escape|junctional|nodal|sinus)"
    r"( (atrial|junctional|(supra)?ventricular))? pacemaker|pacemaker-like|\b(non-?|un)paced": "",
    r"av sequential or dual chamber": "dual chamber",
    # Voltage alone is no hypertrophy.
    rf"voltages? (criteria )?(for|of) {_LVH}|{_LVH}\W+((by|on) (\w+ )?voltage|voltage criteria|may be (a )?normal)": (
        "high left ventricular voltage"
    ),
}
_PHRASES = {
    "SR": r"sinus rhythm",
    "SBRAD": r"sinus bradycardia",
    "STACH": r"sinus tachycardia",
    "SARRH": r"sinus arrhythmia",
    "AFIB": r"atrial fibrillation|\bafib\b",
    "AFLT": r"atrial flutter",
    "SVTAC": r"(supraventricular|atrial) tachycardia",
    "PACE": r"pacing|paced\b|pacemaker",
    "PVC": rf"\bpvc|\bventricular {_EXTRA}|premature ventricular",
    "PAC": rf"\bpacs?\b|(atrial|supraventricular) {_EXTRA}|premature (atrial|supraventricular)",
    "BIGU": r"bigemin",
    "TRIGU": r"trigemin",
    "1AVB": rf"(1st|first){_AV_BLOCK}",
    "2AVB": r"((2nd|second) degree|mobitz|wenckebach)( (\([^)]*\)|mobitz|type|i+|[12]))* av block",
    "3AVB": rf"(3rd|third){_AV_BLOCK}|\bcomplete av block",
    "LPR": r"prolonged pr",
    "CLBBB": rf"(?<!incomplete ){_LEFT_BBB}",
    "CRBBB": rf"(?<!incomplete ){_RIGHT_BBB}",
    "ILBBB": rf"incomplete {_LEFT_BBB}",
    "IRBBB": rf"incomplete {_RIGHT_BBB}",
    "LAFB": r"left anterior (fascicular block|hemiblock)|\blafb",
    "LPFB": r"left posterior (fascicular block|hemiblock)|\blpfb",
    "IVCD": r"(\biv|intraventricular) (conduction (defect|delay)|block)|\bivcd",
    "WPW": r"wolff.parkinson|\bwpw|pre-?excitation",
    "LVH": _LVH,
    "VCLVH": r"high left ventricular voltage",
    "RVH": r"right ventricular hypertrophy|\brvh",
    "LAO/LAE": r"(left |bi)atrial (enlargement|abnormalit)",
    "RAO/RAE": r"(right |bi)atrial (enlargement|abnormalit)",
    "LNGQT": r"prolonged qt|long qt",
    "LVOLT": r"low (qrs )?voltage",
    "NST_": r"non-?specific st(?! (elev|depr))|st(-t| junctional)? changes (are|is) non-?specific",
    "NT_": r"non-?specific t (wave )?(abn|change)|(?<!-)\bt wave changes (are|is) non-?specific",
    "NORM": r"^\W*(summary: ?)?normal e[ck]g\W*$",
}
_INFARCTS = {
    "inferior": "IMI",
    "anterior": "AMI",
    "anteroseptal": "ASMI",
    "septal": "ASMI",
    "anterolateral": "ALMI",
    "lateral": "LMI",
    "inferolateral": "ILMI",
    "posterior": "PMI",
    "inferoposterior": "IPMI",
    "inferiorposterior": "IPMI",
    "inferoposterolateral": "IPLMI",
}
_COMPILED = {statement: re.compile(phrase) for statement, phrase in _PHRASES.items()}
_HEDGES = r"possibl\w*|probabl\w*|cannot|can't|consider\w*|borderline|may|questionable|suspect\w*|suggest\w*|likely"
_DOUBT = re.compile(
    rf"\b({_HEDGES}|or|vs|versus|rule out|no|not|without|absent|resolved|history of)\b|\?"
    r"|(fibrillation|flutter) ?/ ?(atrial )?f"
)
_CLAUSE_BREAK = re.compile(
    rf"[,;]| -+ |\. |(?<!consistent)(?<!compatible) with |\bbut\b|\(cited|(?= (?:and |\()(?:{_HEDGES})\b| without )"
)
_ONLY_A_HEDGE = re.compile(rf"\W*({_HEDGES})\W*|\W*or\b.*")
_COMPARISON = re.compile(r"(when )?compared (with|to)|since (the )?previous")
_LONGEST_LINE = 1000
# Abbreviations and "pacemaker" are the same in other languages, and these words are not.
_ENGLISH = re.compile(
    r"\b(rhythm|(tachy|brady)cardia|arrhythmia|atrial f\w+|afib|(hemi)?block|hypertrophy|infarct(ion)?|left|right|with"
    r"|waves?|degree|paced|pacing|electronic|demand|premature|abnormal\w*|non-?specific|low|long qt|prolonged|criteria"
    r"|normal e[ck]g|by|delay|defect|enlargement|(bi|tri)geminy|(in)?complete|pre-?excitation|(\w+ior|\w+al) mi)\b",
    re.I,
)


def report_diagnoses(reading: Reading, lines: Iterable[str]) -> tuple[str, ...] | None:
    """The statements of a file's report. None, for unknown, if it is not in English or nothing in it is understood."""
    lines = tuple(lines)
    text = " ".join(lines)
    only_abbreviations = not re.search(r"[a-z]{3}|\w{6}", text)
    statements = report_statements(lines) if only_abbreviations or _ENGLISH.search(text) else ()
    if statements:
        reading.facts["diagnoses"] = "from phrases of the report; hedged ones are left out"
    elif text.strip():
        reading.facts["diagnoses"] = "unknown: the report has no sure finding in English that a statement stands for"
    return statements or None


@lru_cache(maxsize=1 << 16)
def report_statements(lines: tuple[str, ...]) -> tuple[str, ...]:
    """The statements that a report makes for certain. What follows a comparison with an earlier ECG is passed over."""
    found = set()
    for line in lines:
        line = " ".join(line[:_LONGEST_LINE].lower().split())
        line, *comparison = _COMPARISON.split(line, maxsplit=1)
        for wording, standard in _REWORDINGS.items():
            line = re.sub(wording, standard, line)
        for clause in _sure_clauses(line.partition("has replaced")[0]):
            found |= {code for code, phrase in _COMPILED.items() if phrase.search(line if code == "NORM" else clause)}
            if infarct := re.search(r"(.*)\b(infarct|mi\b)", clause):
                sites = re.findall(r"[a-z]+", re.sub(r"(ero|inferior)-", r"\1", infarct[1]))
                found |= {_INFARCTS[site] for site in sites if site in _INFARCTS}
        if comparison:
            break
    return tuple(code for code in dict.fromkeys([*_PHRASES, *_INFARCTS.values()]) if code in found)


def _sure_clauses(line: str) -> Iterator[str]:
    clauses = [clause.strip() for clause in _CLAUSE_BREAK.split(line)]
    for clause, following in zip(clauses, [*clauses[1:], ""], strict=True):
        if not _DOUBT.search(clause) and not _ONLY_A_HEDGE.fullmatch(following):  # as in "atrial flutter, probable"
            yield clause
