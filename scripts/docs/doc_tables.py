"""Write the result tables of the README, the docs and the model cards from results/*.csv.

python -m scripts.docs.doc_tables [--check]

A page marks a table with the lines `<!-- table: NAME -->` and `<!-- end of table -->`. The function NAME below yields
its rows, the header first, with " | " between the cells.
"""

import argparse
import csv
import re
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from statistics import mean
from typing import Any

from ecgsynth import RHYTHMS
from ecgsynth.core.rhythms import RULE_BUILT_STATEMENTS
from ecgsynth.core.statements import MEANINGS
from ecgsynth.evaluation.tables.paper_values import paper_values
from ecgsynth.studies.reproduce.ablation import VARIANTS
from scripts.results.result_rows import RESULTS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")), *sorted(ROOT.glob("checkpoints/*.md"))]
MARKED_TABLE = re.compile(r"(<!-- table: (\w+) -->\n).*?(<!-- end of table -->)", re.S)
RHYTHM_GENERATORS = ("hybrid", "lead_matrix", "gaussian")
# Each task of the benchmark: what is found, in which corpus, and by which score.
TASKS = {
    "own_label": "A hospital's own label, after fine-tuning (Brugada-HUCA; AUROC)",
    "af": "AF on a handheld (CinC 2017; average precision)",
    "vf": "VT or VF on a monitor (vfdb; average precision)",
    "brugada": "Brugada syndrome, built by rule (Brugada-HUCA; AUROC)",
    "stemi": "Acute infarction (PTB-XL; AUROC)",
    "hypokalaemia": "Hypokalaemia (PTB-XL; AUROC)",
    "statements": "71 statements (PTB-XL; AUROC)",
    "beats": "Beat classes (MIT-BIH; macro F1)",
    "waves": "PR, QRS and QT (LUDB; error in ms)",
}
ARMS = ("real", "real_augmented", "generated", "real_and_generated")
BEAT_ARMS = ("none", "noise_warp", "hybrid_only", "hybrid_best")  # the same four, in the study of beats

Row = Mapping[str, Any]
Lines = Iterator[str]
TABLES: dict[str, Callable[[], Lines]] = {}


def table(function: Callable[[], Lines]) -> Callable[[], Lines]:
    TABLES[function.__name__] = function
    return function


def _value(cell: str) -> float | str:
    return float(cell) if re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d\d)?", cell) else cell


def rows(file: str, **where: object) -> list[Row]:
    """The rows of results/`file`.csv that have these values. Numbers are floats, and empty cells are left out."""
    with (RESULTS / f"{file}.csv").open(encoding="utf-8") as text:
        every_row = [{key: _value(cell) for key, cell in row.items() if cell} for row in csv.DictReader(text)]
    if found := [row for row in every_row if all(row.get(key) == value for key, value in where.items())]:
        return found
    raise LookupError(f"{file}.csv has no row with {where}")


def newest(file: str, **where: object) -> Row:
    return rows(file, **where)[-1]


def cells(template: str, *records: Row) -> str:
    """`template` formatted with each record in turn. A cell is empty if the record lacks one of its values."""

    def cell(part: str, record: Row) -> str:
        has_values = all(key in record for key in re.findall(r"{(\w+)", part))
        return re.sub(r"(?<![\w}])-(?=\d)", "−", part.format(**record)) if has_values else ""

    return " | ".join(cell(part, record) for record in records for part in template.split(" | "))


def by_metric(metrics: Mapping[str, str], *records: Row) -> Lines:
    """A line for each label and template in `metrics`, with a column for each record."""
    return (f"{label} | {cells(template, *records)}" for label, template in metrics.items())


def table_1(generator: str, corpus: str = "ptbxl") -> Row:
    return newest("generation", generator=generator, corpus=corpus, split="test")


def by_seed(file: str, column: str, **where: object) -> list[float]:
    return [row[column] for row in sorted(rows(file, **where), key=lambda row: row["seed"])]


def with_interval(key: str, digits: str = ".3f", sign: str = "") -> str:
    return f"{{{key}:{sign}{digits}}} ({{{key}_low:{digits}}} to {{{key}_high:{digits}}})"


def arms(task: str, fraction: float = 1) -> list[Row]:
    """The task's four arms on its test split, by its first metric."""
    names = BEAT_ARMS if task == "beats" else ARMS
    return [rows("benchmark", task=task, split="test", fraction=fraction, arm=name)[0] for name in names]


def score_digits(task: str) -> str:
    return ".1f" if task == "waves" else ".3f"


def verdict(row: Row) -> str:
    """What the gain of both together says, by its interval and the part of it that is one patient's."""
    if row["gain_high"] < 0:
        return "a loss"
    if row["gain"] <= 0:
        return "no gain"
    if row.get("one_patient_share", 0) >= 0.5:
        return "unsure; mostly one patient's" if row["gain_low"] <= 0 else "a gain, mostly one patient's"
    return "a gain" if row["gain_low"] > 0 else "unsure"


# Training on generated records


@table
def headline() -> Lines:
    yield "Task | Real | Generated | Both | Adding generated records"
    for task in TASKS:
        *without, generated, both = arms(task)
        real = next(row for row in without if row["arm"] == row["baseline"])
        yield f"{TASKS[task]} | {cells(f'{{score:{score_digits(task)}}}', real, generated, both)} | {verdict(both)}"


@table
def benchmark() -> Lines:
    yield "Task | `real` | `real_augmented` | `generated` | `real_and_generated` | Its gain | From one patient"
    for task in TASKS:
        for fraction in sorted({row["fraction"] for row in rows("benchmark", task=task, split="test")}, reverse=True):
            found, digits = arms(task, fraction), score_digits(task)
            gain = cells(with_interval("gain", digits, "+") + " | {one_patient_share:.0%}", found[-1])
            name = f"`{task}`" if fraction == 1 else f"with {fraction:.0%} of the patients"
            yield f"{name} | {cells(with_interval('score', digits).replace(' to ', '–'), *found)} | {gain}"


@table
def augmentation() -> Lines:
    yield "Arm | DS2 | Without record 232 | QT Database"
    for row in rows("augmentation_means", corpus="mitdb"):
        on_qtdb = newest("augmentation_means", corpus="qtdb", arm=row["arm"])
        on_ds2 = cells("`{arm}` | {macro_f1_nsv:.3f} | {macro_f1_nsv_without_232:.3f}", row)
        yield f"{on_ds2} | {cells('{macro_f1_nsv:.3f}', on_qtdb)}"


@table
def detector() -> Lines:
    yield "DS1 | Runs found | False alarms an hour"
    yield cells("as it is | {found:.0f} of {runs:.0f} | {false_alarms_an_hour:.1f}", newest("detector", noise="none"))
    for noise, definition in {"power": "by mean squares", "nst": "as `nst` defines it"}.items():
        yield cells(
            f"with noise at 0 dB, {definition} |  | {{false_alarms_an_hour:.1f}}", newest("detector", noise=noise)
        )


@table
def tuning_curve() -> Lines:
    steps = (25, 50, 100, 150, 200, 400)
    yield "Step | " + " | ".join(map(str, steps))
    for count in dict.fromkeys(row["with_label"] for row in rows("tuning_curve")):
        found = [newest("tuning_curve", with_label=count, step=step) for step in steps]
        taught = cells("{with_label:.0f} with the label: AUROC taught (real beats: {real_auroc:.2f})", found[0])
        yield from by_metric(
            {taught: "{generated_auroc:.2f}", "Their membership AUROC": "{rare_membership_auroc:.2f}"}, *found
        )


# Realism, privacy and speed


@table
def realism() -> Lines:
    yield "Metric | `hybrid` | Real"
    metrics = {
        "FID": "{fid:.2f}",
        "Precision": "{precision:.3f}",
        "Recall": "{recall:.3f}",
        "Statement AUROC": "{statement_auroc:.3f}",
        "Share of near copies": "{copy_share:.3f}",
        "Membership AUROC": with_interval("membership_auroc", ".2f"),
        "The same, for statements with under 30 records": with_interval("rare_membership_auroc", ".2f"),
    }
    yield from by_metric(metrics, *(newest("privacy", generator=name, split="test") for name in ("hybrid", "real")))
    found = (newest("hard_tests", records=name, split="test") for name in ("generated", "real"))
    yield from by_metric({"Discriminator AUROC": "{discriminator_auroc:.2f}"}, *found)
    other = newest("hard_tests", records="other corpus", split="test")
    yield cells("The same, for another hospital's records |  | {discriminator_auroc:.2f}", other)


@table
def speed() -> Lines:
    yield "Generator | Case | ms | Other tool | Its ms"
    for row in rows("speed"):
        if row["case"] != "sinus rhythm" or row["generator"] == "hybrid":
            yield cells("`{generator}` | {case} | {ms:.1f} | {peer} | {peer_ms:,.1f}", row)


@table
def other_costs() -> Lines:
    yield "Work | CPU time"
    yield cells(
        "A recorder, at most | {ms:.1f} ms, or {share_of_hybrid:.0%} of a `hybrid` record",
        max(rows("recorder_speed"), key=lambda row: row["ms"]),
    )
    yield cells("A finding, at most | {most_added_ms:.1f} ms", newest("findings_speed", generator="hybrid"))
    for look in ("print", "photo"):
        yield cells(
            "A sheet at 200 dpi: {case} | {made_ms:.0f} ms, and {png_ms:.0f} to save as PNG",
            newest("sheet_speed", case=look),
        )
    yield from (
        cells("Twelve leads of Holter: {case} | {seconds:.0f} s, in {peak_mb:.0f} MB", row)
        for row in rows("long_records")
    )
    yield cells("Fine-tuning on {records:.0f} records, with the audit | {cpu_seconds:.0f} s", newest("tuning_number"))


@table
def scaling() -> Lines:
    yield "Experiment | Phase | GB | Hours on 1 GPU | On 8"
    template = "`{experiment}` | `{phase}` | {gb:.2g} | {estimated_hours_on_1:.2f} | {estimated_hours_on_8:.2f}"
    yield from (cells(template, row) for row in rows("scaling") if row["experiment"] != "cpu")


# Whether a record shows what was asked


@table
def requests() -> Lines:
    def line(label: str, cell: Callable[[str], str]) -> str:
        return " | ".join([label, *map(cell, RHYTHM_GENERATORS)])

    def criteria(generator: str) -> list[Row]:
        found = rows("rhythms", generator=generator)
        return [row for row in found if row["case"] in RHYTHMS and row["figure"].startswith("share with: ")]

    def measured(case: str, figure: str) -> Callable[[str], str]:
        return lambda name: cells("{value:.0%}", newest("rhythms", generator=name, case=case, figure=figure))

    yield "Share of records | `hybrid` | `lead_matrix` | `gaussian`"
    yield line("That meet their rhythm's criteria", lambda name: f"{mean(row['value'] for row in criteria(name)):.0%}")
    yield line(
        "The same, in the worst rhythm",
        lambda name: cells("{value:.0%}, `{case}`", min(criteria(name), key=lambda row: row["value"])),
    )
    for case in ("pr_ms 110 to 320", "qrs_ms 75 to 170", "qt_ms 320 to 560", "axis_deg -150 to 150"):
        yield line("Within 10 of `{}`, from {}".format(*case.split(" ", 1)), measured(case, "share within 10"))
    yield line(
        "Whose beat correlates at 0.95 with `like`", measured("like", "share whose mean beat correlates at 0.95")
    )
    metrics = {
        "STEMIs of 0.2 to 1 mV that meet the universal definition": "{meets_definition:.0%}",
        "Those within 0.03 mV of `st_mv`": "{within_30_uv:.0%}",
        "Whose T wave grows at each step of potassium from 3 to 7": "{t_rises:.0%}",
        "Whose QRS widens at each step from 6.5 to 9": "{qrs_rises:.0%}",
    }
    yield from by_metric(metrics, *(newest("findings", generator=name) for name in RHYTHM_GENERATORS))


@table
def real_sources() -> Lines:
    yield "Check | Result"
    changed = newest("changed_patients", added="mean of the eight")
    yield cells("`like=` adds one of eight statements: the encoder's AUROC | {auroc:.3f}", changed)
    yield cells("Such copies that are nearest to their own patient, of 200 | {same_patient:.0%}", changed)
    yield cells("The same for pairs from one seed, of 50 | {pair_same_patient:.0%}", changed)
    for row in rows("tuning_kept")[:2]:
        yield cells("CLBBB, AFIB and IMI found {weights} fine-tuning, AUROC | {CLBBB:.2f}, {AFIB:.2f}, {IMI:.2f}", row)
    number = "A learnt number, R in V5, measured against asked | correlation {correlation:.2f}, slope {slope:.2f}"
    yield cells(number, newest("tuning_number"))
    overfitted = newest("tuning_overfitted", weights="overfitted")
    yield cells("The audit of weights that were overfitted on purpose | {membership_auroc:.2f}", overfitted)
    for case in ("gap of 2 s, beats unknown", "gap of 2 s, beats annotated", "from I", "from I II V2"):
        yield cells(
            "`fill`, {case}: median PRD | {prd:.0f}%; linear baseline {linear_prd:.0f}%", newest("fill", case=case)
        )


@table
def holter() -> Lines:
    yield "Median over days | Generated | Real"
    figures = {
        "Healthy: SDNN, ms": ("nn_sdnn_ms", ".0f"),
        "RMSSD, ms": ("nn_rmssd_ms", ".0f"),
        "LF/HF": ("lf_hf", ".1f"),
        "With AF: episodes a day": ("af_episodes", ".0f"),
        "Longest episode, s": ("af_longest_s", ",.0f"),
        "SD of RR in AF, ms": ("af_rr_sd_ms", ".0f"),
        "F1 on afdb of an AF detector trained on them": ("F1 on afdb of an AF detector trained on these days", ".3f"),
    }
    for label, (figure, digits) in figures.items():
        yield f"{label} | {cells(f'{{generated:{digits}}} | {{real:{digits}}}', newest('holter', figure=figure))}"


@table
def measuring() -> Lines:
    yield "Check | Result"
    for leads in ("both", "MLII"):
        peaks = newest("peaks", split="test", records="DS2", leads=leads)
        found = "{sensitivity:.2f}% found, {positive_predictivity:.2f}% true"
        yield cells(f"R peaks of DS2 within 150 ms, from {leads} | {found}", peaks)
    for key in ("pr", "qrs", "qt"):
        error = f"bias {{{key}_ms_bias:.1f}}, SD {{{key}_ms_sd:.1f}} ms"
        yield cells(f"{key.upper()} against LUDB's cardiologists | {error}", newest("waves", split="test"))
    for rhythm in ("sinus", "afib"):
        real = [row for row in rows("p_waves", rhythm=rhythm) if row["source"] not in RHYTHM_GENERATORS]
        share = sum(row["one_lead"] for row in real) / sum(row["records"] for row in real)
        yield f"Real `{rhythm}` records that get a PR from one lead | {share:.1%}"
    yield cells("The encoder on fold 10 | macro AUROC {macro_auroc:.3f}", newest("encoder", split="test"))
    photo, printed = (newest("sheets", look=look) for look in ("photo", "print"))
    yield cells("A photo's ground truth within 1.5 pixels of ink, on the worst sheet | {on_ink_worst:.2%}", photo)
    yield cells("Printed traces that a column scan recovers at 0.98 | {correlation_over_98:.0%}", printed)


@table
def device_test() -> Lines:
    yield "Record | Beats | Sensitivity, % | Positive predictivity, %"
    totals: dict[str, list[float]] = {}
    records = rows("device_test", generator="lead_matrix")
    for name in dict.fromkeys(row["record"] for row in records):
        counts = [sum(row[key] for row in records if row["record"] == name) for key in ("beats", "missed", "false")]
        shown = name if counts[1] + counts[2] > 0.05 * counts[0] else "all other rows"
        totals[shown] = [old + new for old, new in zip(totals.get(shown, [0, 0, 0]), counts, strict=True)]
    for name, (beats, missed, false) in sorted(totals.items(), key=lambda item: item[0] == "all other rows"):
        found = beats - missed
        yield f"{name} | {beats:,.0f} | {100 * found / beats:.1f} | {100 * found / (found + false):.1f}"


@table
def statement_rules() -> Lines:
    yield "Statement | Rule | Records | Generated | Real"
    template = "`{statement}` | {rule} | {records:.0f} | {generated:.0%} | {real:.0%}"
    yield from (cells(template, row) for row in rows("statement_rules"))


@table
def statements() -> Lines:
    yield "Statement | Meaning | Training records | AUROC, generated | AUROC, real"
    for row in sorted(
        {row["statement"]: row for row in rows("statements")}.values(), key=lambda row: -row["trained_on"]
    ):
        code = row["statement"]
        bold = "**" if "weakness" in row and code not in RULE_BUILT_STATEMENTS else ""
        values = cells("{trained_on:,.0f} | {auroc:.2f} | {real_auroc:.2f}", row)
        yield f"{bold}`{code}`{bold} | {bold}{MEANINGS[code]}{bold} | {values}"


# The papers' tables


@table
def generators() -> Lines:
    yield "Generator | FID | Precision | Recall | Statement AUROC | PRD, % | Correlation of I and II | MSE_bio, mV²"
    template = "{fid:.1f} | {precision:.2f} | {recall:.2f} | {statement_auroc:.2f} | "
    template += "{prd:.1f} | {corr_i_ii:.2f} | {mse_bio:.0e}"
    yield f"real records | {cells(template, table_1('real'))}"
    for row in sorted(rows("generation", corpus="ptbxl", split="test"), key=lambda row: row["fid"]):
        if row["generator"] != "real":
            cost = f", {row['core_minutes']:.0f} core-minutes" if "core_minutes" in row else ""
            yield f"`{row['generator']}`{cost} | {cells(template, row)}"
    yield f"real records of MIMIC | {cells(template, table_1('real', 'mimic'))}"
    yield f"`hybrid` against MIMIC | {cells(template, table_1('hybrid', 'mimic'))}"
    paper = "The paper | {paper_fid:g} |  |  |  | {paper_prd:g} | {paper_corr_i_ii:g} | {paper_mse_bio:g}"
    yield cells(paper, table_1("hybrid"))


@table
def ablation() -> Lines:
    yield "Variant | FID, by seed | Recall | PRD, % | MSE_bio, mV² | The paper's FID, PRD, MSE_bio"
    for variant in VARIANTS:
        fids = ", ".join(f"{fid:.1f}" for fid in by_seed("ablation", "fid", variant=variant))
        means = {key: mean(by_seed("ablation", key, variant=variant)) for key in ("recall", "prd", "mse_bio")}
        paper = cells("{fid:g}, {prd:g}, {mse_bio:g}", paper_values(variant, "ptbxl"))
        yield f"`{variant}` | {fids} | {cells('{recall:.2f} | {prd:.2f} | {mse_bio:.0e}', means)} | {paper}"


@table
def lead_matrix() -> Lines:
    yield "Model | k | MSE, mV² | Cosine | F1 normal | F1 arrhythmia"
    labels = {
        "none": "Full",
        "no_correlated_noise": "No correlated noise",
        "no_laws": "No lead laws",
        "no_l2": "No L2 (the pretrained model)",
        "bases_only": "Bases only",
    }
    template = (
        "{k:.0f} | {mse:.4f} ({paper_mse:g}) | {cosine:.3f} ({paper_cosine:g}) | "
        "{f1_normal:.2f} ({paper_f1_normal:g}) | {f1_arrhythmia:.2f} ({paper_f1_arrhythmia:g})"
    )
    for name, label in labels.items():
        yield f"{label} | {cells(template, newest('lead_matrix_ablation', ablation=name, k=6))}"
    yield cells("Full | {k:.0f} | {mse:.4f} | {cosine:.3f} |  | ", newest("lead_matrix_ablation", k=3))
    real = newest("lead_matrix_comparison", model="real records")
    yield cells("Classifier trained on real records |  |  |  | {f1_normal:.2f} | {f1_arrhythmia:.2f}", real)


@table
def classical() -> Lines:
    yield "Check | Ours | The paper"
    template = (
        "`{generator}`: its mean cycle's correlation with the source's | {correlation:.2f} | {paper_correlation:.2f}"
    )
    yield from (cells(template, row) for row in rows("kalmykov_generators"))
    for row in rows("kalmykov_template", source_annotated="True", correlated_rr="True"):
        yield cells("`template`: {quantity} over the source's | {median_ratio:.2f} | {paper_ratio:.2f}", row)
    yield cells(
        "`fourier`: median PRD with 40 harmonics | {median_prd:.1f}% | enough", newest("harmonics", harmonics=40)
    )


@table
def provenance() -> Lines:
    yield "Commit | Files in `results/`"
    files: dict[str, list[str]] = {}
    for path in sorted(RESULTS.glob("*.csv")):
        with path.open(encoding="utf-8") as text:
            commits = {row["commit"] for row in csv.DictReader(text) if "commit" in row}
        if commits:
            files.setdefault(commits.pop() if len(commits) == 1 else "several", []).append(path.stem)
    current = next(commit for commit, names in files.items() if "benchmark" in names)
    others = sorted(name for commit, names in files.items() if commit != current for name in names)
    yield f"{current} | {', '.join(files[current]) if others else 'all'}"
    yield from [f"others | {', '.join(others)}"] * bool(others)


def markdown(name: str) -> str:
    header, *body = TABLES[name]()
    rule = "|---" * len(header.split(" | ")) + "|"
    return "\n".join([f"| {header} |", rule, *(f"| {line} |" for line in body)])


def updated(text: str) -> str:
    """A page's text with each marked table written from results/."""
    return MARKED_TABLE.sub(lambda match: f"{match[1]}\n{markdown(match[2])}\n\n{match[3]}", text)


def stale_pages() -> list[Path]:
    return [page for page in PAGES if updated(page.read_text("utf-8")) != page.read_text("utf-8")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a page is out of date")
    check, stale = parser.parse_args().check, stale_pages()
    if check and stale:
        raise SystemExit(f"run scripts/docs/doc_tables.py to update {', '.join(page.name for page in stale)}")
    for page in stale:
        page.write_text(updated(page.read_text("utf-8")), "utf-8")
        print(f"Updated {page.relative_to(ROOT)}. Check that its text still agrees with its tables.")


if __name__ == "__main__":
    main()
