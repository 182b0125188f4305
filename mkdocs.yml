site_name: vmcspring
site_dir: build/site
strict: true
theme: readthedocs
use_directory_urls: false # so that the site opens from disk
hooks: [scripts/docs_hooks.py]
nav:
  - Home: index.md
  - Using it:
      - getting-started.md
      - concepts.md
      - worked-example.md
      - molecules.md
      - pseudopotentials.md
      - network.md
      - larger-molecules.md
      - periodic.md
      - planning.md
      - convergence.md
      - dmc.md
      - reactions.md
      - curves.md
      - forces.md
      - states.md
      - wavefunction.md
      - watching.md
      - long-runs.md
      - many-runs.md
      - scaling.md
      - gpus.md
      - plots.md
      - studies.md
      - troubleshooting.md
  - Measurements:
      - accuracy.md
      - performance.md
      - results.md
  - Reference:
      - configuration.md
      - outputs.md
      - extending.md
      - api.md
      - Changelog: source/CHANGELOG.md
      - contributing.md
not_in_nav: source/**/table.md
validation:
  omitted_files: warn
  anchors: warn
