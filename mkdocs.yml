site_name: pycausl_fusion
site_description: Add real-world data to a randomised trial through a power likelihood.
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [wide.css]
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            separate_signature: true
            docstring_section_style: list
            filters: ["!^_"]
nav:
  - index.md
  - Vignettes:
      - vignettes/1_first_fusion.md
      - vignettes/2_frugal_models.md
      - vignettes/3_coming_from_r.md
      - vignettes/4_simulation_study.md
      - vignettes/5_lalonde.md
      - vignettes/6_pioneer.md
      - vignettes/7_planning.md
      - vignettes/8_breast_cancer.md
      - vignettes/9_visits.md
  - Analysis: [choosing.md, design.md, by-arm.md, method.md, models.md, checks.md, fusion.md, risk.md, prepare.md, missing-data.md, compare.md, sensitivity.md, report.md]
  - Kinds of data: [visits.md, arms.md, survival.md, sources.md, historical-controls.md]
  - Simulation: [simulation.md, studies.md, paper.md]
  - Files: [cli.md, files.md, saving.md]
  - R: [backends.md, causl.md, from-r.md, validation.md]
  - Evidence: [real-trials.md, evidence.md, calibration.md, performance.md]
  - Reference: [upgrading.md, references.md, api.md, architecture.md]
