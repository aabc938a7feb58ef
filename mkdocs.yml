site_name: ecgsynth
site_description: Generate synthetic ECGs, train ECG generators, and score them against real records
use_directory_urls: false  # so that the pages also open without a server
hooks: [scripts/docs/docs_site.py]  # gives the site the layout of the repository, so that paths below start at its root
watch: [README.md, CONTRIBUTING.md, checkpoints, notebooks, src]

theme:
  name: material
  font: false  # the site fetches nothing from other hosts
  logo: docs/images/logo.svg
  favicon: docs/images/logo.svg
  palette:
    primary: blue grey
    accent: red
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight, toc.integrate]
extra_css: [docs/site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start:
      - Overview: README.md
      - docs/quickstart.md
      - docs/gallery.md
      - docs/comparison.md
      - Guides:
          - docs/guides/detector.md
          - docs/guides/own-model.md
          - docs/guides/hospital.md
          - docs/guides/device-test.md
      - Notebooks:
          - notebooks/01_generate_and_plot.ipynb
          - notebooks/02_train_a_classifier.ipynb
          - notebooks/03_bring_your_own_model.ipynb
          - notebooks/04_score_another_tool.ipynb
  - Reference:
      - Generating:
          - docs/generating.md
          - docs/rhythms.md
          - docs/findings.md
          - docs/long-records.md
          - docs/recorders.md
          - docs/sheets.md
          - docs/generators.md
      - Data:
          - docs/formats.md
          - docs/data.md
          - docs/measure.md
      - Training:
          - docs/training.md
          - docs/extending.md
          - docs/clusters.md
      - Scoring:
          - docs/metrics.md
          - docs/benchmark.md
  - Results: docs/results.md
  - Models:
      - docs/hybrid.md
      - Differences from the papers: docs/papers.md
      - Model cards:
          - hybrid: checkpoints/hybrid.md
          - lead_matrix: checkpoints/lead_matrix.md
          - holter: checkpoints/holter.md
          - encoder-v1: checkpoints/encoder-v1.md
          - qrs-v1: checkpoints/qrs-v1.md
          - delineator-v2: checkpoints/delineator-v2.md
  - API:
      - docs/api/ecgsynth.md
      - docs/api/generator.md
      - docs/api/data.md
      - docs/api/metrics.md
      - docs/api/training.md
  - Developing:
      - CONTRIBUTING.md
      - CHANGELOG.md
