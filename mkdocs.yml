site_name: sildor-geo
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - Guide: guide.md
  - Tutorials:
      - tutorials/01-stations-to-cube.md
      - tutorials/02-frost-in-the-mountains.md
      - tutorials/03-days-above-the-standard.md
      - tutorials/04-day-by-day.md
      - tutorials/05-the-papers-analysis.md
      - tutorials/06-choosing-a-model.md
      - tutorials/07-normals-trends-and-extremes.md
  - data.md
  - readers.md
  - screening.md
  - records.md
  - trends.md
  - return-levels.md
  - days.md
  - series.md
  - terrain.md
  - method.md
  - computation.md
  - years-method.md
  - paper.md
  - cubes.md
  - plots.md
  - command-line.md
  - benchmarks.md
  - api.md
  - compatibility.md
  - architecture.md
  - development.md
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            extensions: [ci/stub_exports.py]
            docstring_options: { warn_missing_types: false }
            show_source: false
            members_order: alphabetical
            separate_signature: true
