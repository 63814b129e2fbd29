site_name: pdal_treex
site_description: PDAL stages that split a forest laser scan into single trees
site_dir: build/manual
use_directory_urls: false # So that the pages also open from a folder.
strict: true
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - index.md
      - install.md
      - tutorial.md
      - troubleshooting.md
      - glossary.md
      - upgrading.md
  - Guides:
      - segmenting.md
      - align.md
      - inventory.md
      - notebook.md
      - corrections.md
      - plots.md
      - stands.md
      - field-data.md
      - species.md
      - biomass.md
      - logs.md
      - remeasuring.md
      - cylinder-models.md
      - training.md
      - evaluating.md
      - tiles.md
      - remote.md
      - clusters.md
      - stages.md
      - recipes.md
  - Reference:
      - commands.md
      - python.md
      - settings.md
      - inputs.md
      - outputs.md
      - terrain-height.md
      - stem-detect.md
      - crown-grow.md
      - wood-leaf.md
  - Method:
      - auto.md
      - paper.md
      - benchmarks.md
      - tested.md
  - For developers:
      - development.md
      - formats.md
