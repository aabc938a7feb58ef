"""The commands with which release 671f5e6 wrote 671f5e6/. Paths are relative to that folder."""

FORMATS = {"wfdb": ".hea", "csv": ".csv", "npz": ".npz", "edf": ".edf", "bdf": ".bdf", "dicom": ".dcm"}

TINY = [
    "checkpoint_every=2",
    "trainer.precision=32-true",
    "trainer.accelerator=cpu",
    "data=ptbxl",
    "data.root=ptbxl",
    *(f"{phase}.batch_size=2" for phase in ("phase1", "shapes", "phase2")),
    *(f"model.autoencoder.{key}" for key in ("channels=[8]", "latent_channels=8", "condition_width=4")),
    *(f"model.shapes.{key}" for key in ("components=4", "width=8", "blocks=1")),
    *(f"model.denoiser.{key}" for key in ("width=16", "blocks=1", "heads=1", "states=4")),
    "model.autoencoder.graph.width=8",
]
STEPS = [f"{phase}.steps=4" for phase in ("phase1", "shapes", "phase2")]

FINISHED_RUN = ["train", "experiment=wide", *TINY, *STEPS, "out=runs/wide"]
# Each run's folder in stopped/, the phase in which it was stopped after step 2, and its arguments.
STOPPED_RUNS = {
    "smoke": ("shapes", ["experiment=smoke", *TINY, *STEPS]),
    "wide": ("phase2", ["experiment=wide", *TINY, *STEPS]),
    "distil": ("shapes", ["experiment=distil", *TINY, "shapes.steps=4"]),
}

# A paced patient has spikes, and a day of Holter has bouts of noise; no one record has both.
RECORDS = {
    "paced": ["generate", "generator=lead_matrix", "diagnoses=[PACE]", "seconds=2", "fs=100", "artifacts=[white]"],
    "holter": ["generate", "generator=gaussian", "profile=holter", "seconds=60", "fs=50", "seed=1"],
}
UNFINISHED_JOB = ["generate", "generator=runs/wide", "n=9", "seconds=1", "fs=50", "heart_rate=60", "out=job"]
SWEEP = ["evaluate", "-m", "generator=gaussian", "data.root=ptbxl", "quick=true", "seed=0,1", "out=sweep"]


def stopped_run(name):
    return ["train", *STOPPED_RUNS[name][1], f"out=stopped/{name}"]
