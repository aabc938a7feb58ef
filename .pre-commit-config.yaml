# The hooks use the pinned tools that `make install` puts into .venv, so they agree with `make check`.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^src/.*\.py$
        pass_filenames: false
      - id: doc-tables
        name: result tables match results/
        entry: .venv/bin/python -m scripts.docs.doc_tables --check
        language: system
        files: ^(README\.md|docs/|checkpoints/|results/|scripts/doc_tables\.py)
        pass_filenames: false
