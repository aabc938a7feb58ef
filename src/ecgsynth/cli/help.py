"""The verbs and their help. A verb's options are its config file, comments included."""

from importlib.resources import files
from typing import NamedTuple


class Verb(NamedTuple):
    """What the help says of a verb. `groups` are the config groups that it lists."""

    purpose: str
    examples: tuple[str, ...]
    groups: tuple[str, ...] = ()
    positional: str = ""  # the key of an argument that may be given without it


VERBS = {
    "generate": Verb(
        "write synthetic records, with beat annotations and an index.csv",
        (
            "n=8 out=out/",
            "n=8 heart_rate=72 diagnoses=[AFIB,CLBBB] age=64 sex=female out=afib/",
            "generator=gaussian generator.leads=12 artifacts=[baseline,muscle] snr_db=12 out=noisy/",
            "n=100000 workers=8 format=npz out=many/",
            "conditions=examples/cohort.csv out=cohort/",
            "pattern=NNV seconds=30 picture=true out=trigeminy/",
            "generator=lead_matrix profile=holter seconds=600 af_burden=0.3 leads=2 out=holter/",
            "generator=runs/mine n=8 out=mine/",
            "n=1000 sheet=photo out=sheets/",
        ),
    ),
    "stream": Verb(
        "write one endless record as CSV, to standard output or a file",
        ("generator=markov realtime=true", "generator=gaussian generator.leads=12 seconds=3600 out=hour.csv"),
    ),
    "list": Verb(
        "name the generators, the statements with their meanings, and the experiments",
        ("statements", "generators", "experiments"),
        (),
        "what",
    ),
    "download": Verb(
        "fetch a corpus from PhysioNet; the same command again resumes",
        ("ptbxl", "mitdb out=corpora/mitdb"),
        (),
        "corpus",
    ),
    "plot": Verb(
        "draw a record on ECG paper, or as a printed sheet",
        ("out/00000.hea", "out/00000.hea sheet=print out=first.pdf"),
        (),
        "record",
    ),
    "quiz": Verb("write a PDF of sheets to read, with the answers on its last page", ("n=10 out=quiz.pdf",)),
    "inspect": Verb(
        "say what is read from a file, what is assumed, and which channels are left out",
        ("out/00000.hea", "out/00000.hea json=true"),
        (),
        "record",
    ),
    "measure": Verb(
        "print a record's rate, variability, intervals and axis",
        ("out/00000.hea", "out/00000.hea json=true"),
        (),
        "record",
    ),
    "train": Verb(
        "train a generator; the same command again resumes",
        (
            "experiment=smoke",
            "experiment=cpu data.root=data/ptbxl out=runs/a",
            "experiment=finetune data=folder data.root=my_records/ out=runs/mine",
            "model=lead_matrix model.k=4 model/ablation=no_l2 data.root=data/ptbxl out=runs/b",
            "model=lstm model.hidden=64 out=runs/c",
            "--config-dir examples/custom_model model=tiny_diffusion data.fs=100 trainer.max_steps=1000 out=runs/d",
            "experiment=smoke debug=fast logger=tensorboard",
            "experiment=gpu --cfg job",
            "-m experiment=smoke model/variant=full,no_gnn seed=0,1 out=runs/sweep",
            "experiment=gpu trainer=ddp trainer.devices=8 logger=wandb",
            "-m experiment=ablation model/variant=full,no_gnn seed=0,1,2 hydra/launcher=submitit_slurm",
        ),
        ("experiment", "data", "model", "model/variant", "model/ablation", "trainer", "logger", "debug"),
    ),
    "evaluate": Verb(
        "score a generator, or a folder of records, against a real corpus",
        (
            "data.root=data/ptbxl out=report/",
            "quick=true split=val out=report/quick",
            "generator=runs/a split=val classifier_records=0 out=report/a",
            "generator=other_tool/records/ out=report/other",
        ),
        ("data",),
    ),
    "benchmark": Verb(
        "measure whether generated records make a better classifier of real ones",
        (
            "task=vf data.root=data/vfdb generator=hybrid out=runs/vf",
            "task=statements data.root=data/ptbxl fractions=[0.01,0.1,1]",
            "task=folder data.root=site/ label=amyloid generator=runs/site",
            "-m task=af data.root=data/cinc2017 classifier=cnn,inception1d split=val",
            "data.root=data/mitdb arms=[none,lead_matrix,runs/mine,other_tool/records] split=cv out=runs/beats",
        ),
        ("task", "classifier", "protocol"),
    ),
    "tables": Verb(
        "gather runs into Markdown, CSV and LaTeX, with paired tests and the papers' figures",
        ("runs/", "runs/ablation metrics=[fid,recall] baseline=no_gnn", "results/ablation.csv out=tables/"),
        (),
        "runs",
    ),
    "reproduce": Verb(
        "make a published table, with ours beside any paper's; the same command again resumes",
        (
            "harmonics budget=smoke",
            "all dry_run=true",
            "generation budget=cpu data.root=data/ptbxl dry_run=true",
            "ablation budget=gpu rows=[full,no_gnn] seeds=[0,1] dry_run=true",
        ),
        (),
        "table",
    ),
}


def overview() -> str:
    verbs = "\n".join(f"  {name:<10}{verb.purpose}" for name, verb in VERBS.items())
    examples = "\n".join(f"  ecgsynth {name} {verb.examples[0]}" for name, verb in VERBS.items())
    return (
        "Train, run and judge generators of synthetic ECGs.\n\n"
        f"Usage: ecgsynth VERB [-m] [key=value ...]\n\n{verbs}\n\nExamples:\n{examples}\n\n"
        "`ecgsynth VERB --help` lists a verb's keys. With -m, key=a,b runs once for each value.\n"
        "Hydra's --config-dir, --config-name, --cfg job and --info work as usual."
    )


def verb_help(name: str) -> str:
    verb, configs = VERBS[name], files("ecgsynth.configs")
    lines = [f"ecgsynth {name}: {verb.purpose}", "", "Examples:"]
    lines += [f"  ecgsynth {name} {example}" for example in verb.examples]
    lines += ["", "Groups:"] if verb.groups else []
    for group in verb.groups:
        options = sorted(file.name.removesuffix(".yaml") for file in (configs / group).iterdir() if file.is_file())
        lines.append(f"  {group}={'|'.join(option for option in options if option != 'common')}")
    sources = {"Keys and defaults": f"{name}.yaml"}
    if "data" in verb.groups:
        sources |= {"Keys under data.": "data/common.yaml"}
        sources |= {f"With data={one}, also": f"data/{one}.yaml" for one in ("ptbxl", "mitdb", "mimic", "folder")}
        sources["With a generator as data, also"] = "data/generated.yaml"
    if name == "benchmark":
        sources |= {"With any task but beats, also": "task/common.yaml", "Under classifier.": "classifier/common.yaml"}
        sources |= {f"With task={task}": f"task/{task}.yaml" for task in ("folder", "waves", "beats")}
        sources["Keys under data., with task=beats"] = "data/mitdb.yaml"
    if "model/variant" in verb.groups:
        sources |= {
            "For every model, also": "train_common.yaml",
            "Keys under trainer.": "trainer/default.yaml",
            "With logger=wandb, under logger.": "logger/wandb.yaml",
        }
        sources["Keys under model."] = "model/hybrid.yaml"
        sources |= {
            f"With model={model}, keys under model.": f"model/{model}.yaml" for model in ("lead_matrix", "lstm")
        }
    for title, source in sources.items():
        blocks = (configs / source).read_text(encoding="utf-8").strip().split("\n\n")
        shown = "\n\n".join(
            block for block in blocks if not block.startswith(("defaults:", "corpus:", "# Records from", "# @package"))
        )
        lines += ["", f"{title}:", *(f"  {line}".rstrip() for line in shown.splitlines())]
    return "\n".join(lines)
