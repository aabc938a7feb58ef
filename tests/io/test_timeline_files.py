import pytest
from sample_files import workbook

from ecgsynth import InputError
from ecgsynth.io.tables.timelines import timeline_steps

STEPS = timeline_steps(
    [
        {"seconds": 90, "rhythm": "sinus", "heart_rate": 72.5, "diagnoses": ["STD_", "PVC"]},
        {"seconds": 8.5, "rhythm": "two_to_one", "pattern": "N"},
    ]
)
TYPED = {
    "a.yaml": "- {seconds: 90, rhythm: sinus, heart_rate: 72.5, diagnoses: [STD_, PVC]}\n"
    "- {seconds: 8.5, rhythm: 2:1, pattern: N}\n",
    "b.YML": "# a day\r\ntimeline:\r\n\t- Seconds: 1.5 min\r\n\t  Rhythm: “Sinus”\r\n\t  heart rate: 72,5 bpm\r\n"
    "\t  diagnoses: ST depression, pvc\r\n\t- seconds: 8,5 s\r\n\t  rhythm: 2:1\r\n\t  pattern: N\r\n\t  qt_ms: ~\r\n",
    "a.json": '[{"seconds": 9e1, "rhythm": "sinus", "heart_rate": 72.5, "diagnoses": ["STD_", "PVC"], "note": "x"},\n'
    '\t{"seconds": 8.5, "rhythm": "two_to_one", "heart_rate": null, "pattern": "N"}]',
    "a.csv": "seconds,rhythm,heart_rate,diagnoses,pattern\n90,sinus,72.5,STD_ PVC,\n8.5,two_to_one,,,N\n",
    "b.csv": "My plan\n\nRhythm;Seconds (s);Heart Rate (bpm);Diagnoses;Pattern;Notes\r\n"
    'SINUS;0:01:30;72,5;"STD_;PVC";NA;rest\r\n;;;;;\r\n2:1 block;8,5;n/a;;n;\r\n',
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", TYPED)
def test_a_timeline_reads_the_same_however_it_is_typed_and_saved(name, encoding, tmp_path):
    (tmp_path / name).write_bytes(TYPED[name].encode(encoding))
    assert timeline_steps(tmp_path / name) == STEPS


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        ("20,5 1.200", [20.5, 1200]),
        ("20.5 1,200s", [20.5, 1200]),
        ("20,5 1,200", [20.5, 1.2]),
        ("2.000 1.200", [2, 1.2]),
    ],
)
def test_the_rest_of_the_file_says_what_a_mark_means(cells, seconds, tmp_path):
    (tmp_path / "a.csv").write_text("seconds;rhythm\n" + "".join(f"{cell};sinus\n" for cell in cells.split()))
    assert [step.seconds for step in timeline_steps(tmp_path / "a.csv")] == seconds


def test_a_workbook(tmp_path):
    rows = [["seconds", "rhythm", "heart_rate", "diagnoses", "pattern"], [90, "sinus", 72.5, "STD_ PVC", None]]
    assert timeline_steps(workbook(tmp_path / "a.xlsx", [*rows, [8.5, "2:1", None, None, "N"]])) == STEPS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "seconds,rhythm\n20,sinus\n-8,vt\n", "row 3: seconds must be at least 1"),
        ("a.csv", "seconds,rhythm,colour\n20,sinus,red\n", "unknown column 'colour'"),
        ("a.csv", "duration,rhythm\n20,sinus\n", "did you mean 'seconds'"),
        ("a.csv", "seconds;rhythm\n1,200;sinus\n", "could be 1.2 or 1200"),
        ("a.csv", "seconds;rhythm\n20;vt\n1.200;sinus\n", "could be 1.2 or 1200"),
        ("a.csv", "seconds,rhythm\n1:30,sinus\n", "could be minutes or hours"),
        ("a.csv", "seconds,rhythm\n,sinus\n", "seconds is missing"),
        ("a.yaml", "- seconds: 20\n- seconds: 8\n  rythm: vt\n", "line 2: unknown key 'rythm'"),
        ("a.yaml", "- seconds: 20\n  rhythm: sinus\n  seconds: 8\n", "seconds is given twice"),
        ("a.yaml", "- {seconds: 8,5}\n", "write decimal points"),
        ("a.yaml", "seconds: 20\n", "must hold a list of steps"),
        ("a.yaml", "- seconds: [[1]]\n", "expected a word"),
        ("a.yaml", "- seconds: !!python/object/apply:os.getcwd []\n", "seconds is missing"),
        ("a.yaml", "[" * 5000, "not readable YAML"),
        ("a.yaml", "#" * 500_001, "the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_wrong_or_ambiguous_is_named(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        timeline_steps(tmp_path / name)
