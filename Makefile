PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test test-slow check check-gpu docs results install

# The demo needs no download: it trains on, and scores against, records of the pretrained hybrid. 52 are enough for FID.
# With PTB-XL in data/ptbxl, it scores against real records.
DEMO_DATA = data=hybrid data.records=208 data.limit=52
DEMO_REFERENCE = $(if $(wildcard data/ptbxl/ptbxl_database.csv),n=52,$(DEMO_DATA))

demo: install
	$(BIN)/ecgsynth generate conditions=examples/rhythms.csv picture=true out=demo/records overwrite=true
	$(BIN)/ecgsynth plot demo/records/00006.hea 'leads=[I,II,V1]' labels=true out=demo/waves.png overwrite=true
	$(BIN)/ecgsynth generate timeline=examples/timeline.yaml out=demo/timeline overwrite=true
	$(BIN)/ecgsynth plot demo/timeline/00000.hea overview=true out=demo/timeline.png overwrite=true
	$(BIN)/ecgsynth generate "text=man of 65 with an anterior STEMI" n=1 picture=true out=demo/stemi overwrite=true
	$(BIN)/ecgsynth generate recorder=monitor pattern=NNNNVVVV n=1 picture=true out=demo/monitor overwrite=true
	$(BIN)/ecgsynth plot demo/records/00004.hea sheet=photo out=demo/sheet.jpg overwrite=true
	$(BIN)/ecgsynth train experiment=smoke $(DEMO_DATA) out=demo/smoke overwrite=true
	$(BIN)/ecgsynth evaluate quick=true split=val seed=1 $(DEMO_REFERENCE) out=demo/report overwrite=true
	@echo
	@echo "All of these come from the pretrained hybrid. Open them:"
	@echo "  demo/records/records.png  twelve patients, from a normal ECG to ventricular fibrillation"
	@echo "  demo/waves.png            Wenckebach block, with every P, QRS and T wave labelled"
	@echo "  demo/timeline.png         one patient, through AF, VT and VF and back to sinus rhythm"
	@echo "  demo/stemi/records.png    an anterior STEMI, asked for in words"
	@echo "  demo/monitor/records.png  runs of ventricular beats on a bedside monitor"
	@echo "  demo/sheet.jpg            a photo of a printed ECG; demo/sheet.json says where each sample lies"
	@echo "  demo/report/report.html   its scores"
	@echo "demo/smoke holds a tiny model that was trained just now, to show that training works."

PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest --dist loadfile --no-loadscope-reorder

test: install
	$(PYTEST) -n 2 -m "not slow"

# Whole training runs, several processes, installing the package, and the tests on the corpora in $ECGSYNTH_DATA.
# Some of them mostly wait, so three workers keep two cores busy.
test-slow: install
	$(PYTEST) -n 3 -m slow

# Ruff's cache misses a change in import order that a new module causes in an untouched file.
check: install
	$(BIN)/ruff check --no-cache .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Trains, resumes and generates with every model on a GPU. DEVICE=cpu runs the same steps without one.
DEVICE ?= cuda
check-gpu: install
	$(BIN)/python -m scripts.speed.check_gpu --device $(DEVICE)

docs: install
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m mkdocs build --strict

# Every file in results/, from the corpora in data/. Run it at a clean commit, on a quiet machine, after
# `pip install neurokit2 && pip install --no-deps deepfake-ecg`, and with PhysioNet's gqrs and bxb on the PATH.
SCRIPT = $(BIN)/python -m scripts
results: install
	$(BIN)/ecgsynth reproduce all results=results
	$(BIN)/ecgsynth reproduce generation 'rows=[hybrid,deepfake-ecg]' results=results
	$(SCRIPT).results.table_statements data/ptbxl
	$(SCRIPT).results.table_hard_tests data/ptbxl --split test --discriminator-steps 200
	$(SCRIPT).results.table_hard_tests data/ptbxl --split test --discriminator-steps 200 --other-corpus data/chapman
	$(SCRIPT).results.table_rhythms data
	$(SCRIPT).results.table_ventricular data
	$(SCRIPT).results.table_holter data
	$(SCRIPT).results.table_fill data/ptbxl
	$(SCRIPT).results.table_changed_patients data/ptbxl
	for part in curve kept overfitted; do $(SCRIPT).results.table_tuning $$part data/brugada runs/tuning --ptbxl data/ptbxl || exit; done
	$(SCRIPT).results.table_tuning number data/chapman runs/tuning
	$(SCRIPT).results.score_findings
	$(SCRIPT).results.score_detector data/mitdb data/nstdb
	$(SCRIPT).results.score_p_waves data
	$(SCRIPT).results.score_sheets data/chapman
	for what in 'peaks data/mitdb' 'waves data/ludb' 'encoder data/ptbxl'; do $(SCRIPT).results.score_yardsticks $$what test || exit; done
	$(SCRIPT).results.device_test runs/ec57 --generator lead_matrix --seeds 3
	for what in findings recorders sheets scaling; do $(SCRIPT).speed.benchmark_$$what || exit; done
	$(SCRIPT).speed.benchmark_long_records --days 1
	$(SCRIPT).docs.doc_tables

install: $(VENV)/installed

$(VENV)/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]'
	touch $@
