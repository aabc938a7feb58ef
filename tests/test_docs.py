"""The docs: their examples run, their links and names exist, and their tables are those of results/."""

import pkgutil
import re
import shlex
import shutil
import sys
from importlib import import_module
from pathlib import Path

import pytest
from fixtures import ecg, write_scored_run

import ecgsynth
from ecgsynth.cli import sweep
from ecgsynth.cli.help import VERBS
from ecgsynth.cli.main import main
from ecgsynth.generators.registry import WEIGHTS, find_weights
from ecgsynth.models.hybrid import PHASES
from scripts.docs import doc_tables
from scripts.docs.run_notebooks import NOTEBOOKS, executed

ROOT = Path(__file__).parents[1]
PAGES = [*doc_tables.PAGES, ROOT / "CONTRIBUTING.md", ROOT / "data/README.md"]
WALKTHROUGHS = [ROOT / "README.md", *sorted(ROOT.glob("docs/guides/*.md"))]  # each step builds on the one before
REFERENCE_PAGES = [page for page in PAGES if page not in WALKTHROUGHS]
PUBLIC_MODULES = ("ecgsynth", "ecgsynth.data", "ecgsynth.diffusion", "ecgsynth.evaluation.metrics")
CODE_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.S | re.M)


def text(page):
    return page.read_text("utf-8")


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def commands_in(source):
    """The arguments of each line that starts with `ecgsynth`, in a fenced or an indented block."""
    lines = re.findall(r"^(?:    )?ecgsynth (.*)", source.replace("\\\n", ""), re.M)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """The working folder. The modules that an example imports from it are forgotten afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


# Examples


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in REFERENCE_PAGES if "```python" in text(page)], ids=page_name)
def test_the_python_examples_run(page, ptbxl, empty_folder):
    shutil.copytree(ptbxl, "data/ptbxl")
    exec("\n".join(code for language, code in CODE_BLOCK.findall(text(page)) if language == "python"), {})


def write_brugada(root):
    """Generated records, since fine-tuning refuses so few real ones."""
    for i, record in enumerate(ecgsynth.load("gaussian", leads=12).generate(6, seconds=3, fs=100)):
        ecgsynth.write(record, root / f"files/{i}/{i}.hea")
    (root / "metadata.csv").write_text("patient_id,brugada\n" + "".join(f"{i},{i % 2}\n" for i in range(6)))


SMALL_WALKTHROUGH = {
    "train": "data.limit=4 data.workers=1 trainer.max_steps=1",
    "evaluate": "data.limit=3 data.workers=1 n=3 denoised=1",
    "reproduce": "budget=smoke",
}


@pytest.mark.slow
@pytest.mark.parametrize("page", WALKTHROUGHS, ids=page_name)
def test_a_walkthrough_works_from_top_to_bottom(page, ptbxl, empty_folder):
    """With small commands, and a mock in place of the download. A block that opens with `# NAME.py` is that file."""
    if "examples/" in text(page):
        shutil.copytree(ROOT / "examples", "examples")
    namespace = {}
    for language, code in CODE_BLOCK.findall(text(page)):
        if file := re.match(r"# (\w+\.py)\n", code):
            Path(file[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(re.sub(r"PATIENTS, STEPS = .*", "PATIENTS, STEPS = 20, 20", code), namespace)
        for verb, *arguments in commands_in(re.sub(r" n=\d{3,}", " n=10", code).replace("seconds=1800", "seconds=2")):
            if [verb, *arguments] == ["download", "brugada"]:
                write_brugada(Path("data/brugada"))
            elif verb == "download":
                shutil.copytree(ptbxl, "data/ptbxl")
            else:
                assert main([verb, *arguments, *SMALL_WALKTHROUGH.get(verb, "").split()]) == 0, (verb, arguments)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=page_name)
def test_a_notebook_runs_without_warnings(path):
    outputs = [output for cell in executed(path).cells for output in cell.get("outputs", ())]
    assert any("text/html" in output.get("data", ()) or output.get("name") == "stdout" for output in outputs)
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []


SMALL = {
    "generate": "n=2",
    "quiz": "n=1",
    "stream": "seconds=1",
    "train": "data.limit=3 data.workers=1 evaluate.split=null privacy.limit=null",
    "evaluate": "data.limit=2 data.workers=1 denoised=1",
    "benchmark": "data.limit=2 data.workers=1 seeds=[0] classifier.steps=1 cohort.patients=1 cohort.seconds=10 "
    "tuning.shape_steps=0 tuning.denoiser_steps=0",
}
ONE_STEP = [f"{phase}.{one}" for phase in PHASES for one in ("steps=1", "batch_size=1")]
NEEDS_MORE_THAN_A_CPU = re.compile(
    r"download|trainer=ddp|hydra/launcher|logger=wandb|data/qtdb|benchmark .*task=|deepfake"
)
RUN_IN_TEST_RUN = re.compile(r"train experiment=(cpu|gpu|short) out=\S+")  # by test_every_experiment_takes_a_step


def reference_commands():
    """Those of the reference pages and of `--help`."""
    found = [[name, *shlex.split(example)] for name, verb in VERBS.items() for example in verb.examples]
    for page in REFERENCE_PAGES:
        found += commands_in("\n".join(code for _, code in CODE_BLOCK.findall(text(page))))
        found += commands_in("\n".join(re.findall(r"^    .*", CODE_BLOCK.sub("", text(page)), re.M)))
    return sorted(set(map(shlex.join, found)))


@pytest.fixture(scope="module")
def users_folder(tmp_path_factory, ptbxl, mock_mitdb):
    """A folder with the files that the examples assume."""
    folder = tmp_path_factory.mktemp("user")
    for name, source in {"data/ptbxl": ptbxl, "data/mitdb": mock_mitdb, "examples": ROOT / "examples"}.items():
        shutil.copytree(source, folder / name)
    for seed in range(4):
        ecgsynth.write(ecg(seed=seed), folder / "my_records" / f"{seed}.hea")
    shutil.copytree(folder / "my_records", folder / "site")
    (folder / "site/labels.csv").write_text("record,amyloid,lvef\n0,0,60\n1,1,35\n2,0,55\n3,1,40\n")
    assert main(["generate", "generator=gaussian", "generator.leads=12", f"out={folder / 'other_tool/records'}"]) == 0
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("command", reference_commands())
def test_the_command_lines_run(command, users_folder, tiny_run, empty_folder):
    """At a small size. Those that need GPUs, a cluster, the network or more corpora are only composed."""
    verb, *arguments = shlex.split(command)
    for source in [*users_folder.iterdir(), ROOT / "results"]:
        (empty_folder / source.name).symlink_to(source)
    if NEEDS_MORE_THAN_A_CPU.search(command) or RUN_IN_TEST_RUN.fullmatch(command):
        plain = [one for one in arguments if not one.startswith(("-m", "hydra"))]
        bare = "table" if verb == "reproduce" else "corpus"
        assert sweep.grid(verb, [], [one if "=" in one else f"{bare}={one}" for one in plain])
        return
    if verb in ("plot", "measure", "inspect"):
        shutil.copytree("other_tool/records", "out")
    elif verb == "tables":
        for variant in ("full", "no_gnn"):
            write_scored_run(empty_folder / "runs/ablation" / variant, [f"model/variant={variant}"], 0, 1.0)
    elif verb != "train":
        for name in ("a", "mine", "smoke"):
            shutil.copytree(tiny_run, empty_folder / "runs" / name)
    elif earlier_run := re.search(r"init=(runs/(wide|distil))", command):
        (empty_folder / earlier_run[1]).mkdir(parents=True)
        shutil.copy(find_weights("hybrid-v2"), empty_folder / earlier_run[1] / WEIGHTS)
    small = [] if "conditions=" in command or "model=lstm" in command else SMALL.get(verb, "").split()
    if verb == "train" and "model=lstm" not in command:
        small += ["trainer.max_steps=1", "data.batch_size=1"] if " model=" in command else ONE_STEP
    arguments = [re.sub(r"^(seed=0),.*", r"\1", one).replace("workers=8", "workers=1") for one in arguments]
    arguments = [re.sub(r"n_trials=\d+", "n_trials=1", one) for one in arguments]
    assert main([verb, *arguments, *small]) == 0


# Links and names


def anchors(page):
    """Those that GitHub gives to the page's headings. `make docs` checks the site's."""
    titles = re.findall(r"^#+ (.*)", CODE_BLOCK.sub("", text(page)), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=page_name)
def test_every_link_leads_to_its_file_and_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", CODE_BLOCK.sub("", text(page))):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@pytest.mark.parametrize("page", [page for page in PAGES if page.name != "comparison.md"], ids=page_name)
def test_the_python_names_files_and_make_targets_in_the_text_exist(page):
    """The comparison names the files of other projects."""
    for name in set(re.findall(r"`(ecgsynth(?:\.\w+)+)", text(page))):
        pkgutil.resolve_name(name)
    for file in set(re.findall(r"[`\s]((?:[a-z_]+/)+[a-z_]+\.(?:py|sbatch))\b", text(page))):
        assert any((folder / file).exists() for folder in (ROOT, ROOT / "src", ROOT / "src/ecgsynth")), file
    for target in set(re.findall(r"(?:^|`)make ([a-z-]+)(?:`|$|  )", text(page), re.M)):
        assert re.search(f"^{target}:", text(ROOT / "Makefile"), re.M), target


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_every_public_name_is_in_the_api_reference(module):
    names = set(import_module(module).__all__)
    reference = "\n".join(map(text, ROOT.glob("docs/api/*.md")))
    assert names - set(re.findall(rf"^::: {module}\.(\w+)$", reference, re.M)) <= {"__version__"}


# Figures


def test_the_result_tables_are_those_of_results():
    assert doc_tables.stale_pages() == [], "run scripts/docs/doc_tables.py"
    marked = [name for page in PAGES for _, name, _ in doc_tables.MARKED_TABLE.findall(text(page))]
    assert sorted(marked) == sorted(doc_tables.TABLES)


def test_a_changed_result_makes_its_pages_stale(tmp_path, monkeypatch):
    results = shutil.copytree(ROOT / "results", tmp_path / "results")
    fid = f",{doc_tables.table_1('hybrid')['fid']:g},"
    (results / "generation.csv").write_text(text(results / "generation.csv").replace(fid, ",999,"), "utf-8")
    monkeypatch.setattr(doc_tables, "RESULTS", results)
    assert [page.name for page in doc_tables.stale_pages()] == ["results.md"]


@pytest.mark.parametrize("page", [*WALKTHROUGHS, ROOT / "docs/results.md"], ids=page_name)
def test_no_table_of_results_is_typed_in(page):
    assert re.findall(r"^\|.*\d\.\d.*", doc_tables.MARKED_TABLE.sub("", text(page)), re.M) == []
