"""The commands with which release fd41fd4 wrote fd41fd4/. Paths are relative to that folder."""

FORMATS = {"wfdb": ".hea", "csv": ".csv", "npz": ".npz", "edf": ".edf"}

TINY_HYBRID = [
    "train",
    "experiment=smoke",
    "checkpoint_every=2",
    "trainer.precision=32-true",
    "trainer.accelerator=cpu",
    *(f"{phase}.{key}" for phase in ("phase1", "shapes", "phase2") for key in ("steps=4", "batch_size=2")),
    *(f"model.autoencoder.{key}" for key in ("channels=[8]", "latent_channels=8", "condition_width=4")),
    *(f"model.shapes.{key}" for key in ("components=4", "width=8")),
    *(f"model.denoiser.{key}" for key in ("width=16", "heads=1", "states=4")),
]
ON_PTBXL = ["data=ptbxl", "data.root=ptbxl"]

# Each was stopped after step 2 of the phase that it is named for.
STOPPED_RUNS = {
    "phase1": [*TINY_HYBRID, "data=lstm", "data.records=4", "model.shapes=null", "out=stopped/phase1"],
    "phase2": [*TINY_HYBRID, *ON_PTBXL, "out=stopped/phase2"],
}
FINISHED_RUNS = {
    "hybrid": [*TINY_HYBRID, *ON_PTBXL, "model.shapes=null", "out=runs/hybrid"],
    "lead_matrix": ["train", "model=lead_matrix", "data.root=ptbxl", "model.epochs=2", "out=runs/lead_matrix"],
    "lstm": ["train", "model=lstm", "model.hidden=4", "out=runs/lstm"],
}
SWEEP = ["train", "-m", "model=lstm", "model.hidden=2", "seed=0,1", "out=sweep"]
RECORDS = ["generate", "generator=lead_matrix", "seconds=2", "fs=100", "diagnoses=[AFIB]", "artifacts=[white]"]
UNFINISHED_JOB = [
    "generate",
    "generator=gaussian",
    "n=9",
    "seconds=1",
    "fs=50",
    "heart_rate=60",
    "format=csv",
    "out=job",
]
EVALUATE = ["evaluate", "generator=gaussian", "data.root=ptbxl", "classifier_records=0", "out=report"]
BENCHMARK = ["benchmark", "data.root=mitdb", "arms=[none]", "seeds=[0]", "split=val", "classifier.steps=2", "out=study"]
