# `make docs` builds site/. Its pages load nothing from the network, and can be opened as files.
site_name: jointfx
site_description: More precise treatment effects in randomized trials, from secondary endpoints

# Every page of docs/ needs a line here. scripts/docs_site.py adds the pages that are not in docs/.
nav:
  - Home: index.md
  - Tutorials:
      - From a CSV file: tutorial.md
      - A time to an event: tutorial-survival.md
      - ADaM files: adam.md
  - Guides:
      - Choosing an estimator: choosing.md
      - Responder endpoints: responders.md
      - Missing data: missing-data.md
      - Arms, clusters and subgroups: designs.md
      - Stress tests and planning: simulation.md
      - R: r.md
      - Python: python.md
      - Snakemake: snakemake.md
      - Threads, Slurm and Dask: clusters.md
  - Reference:
      - Spec: spec.md
      - Data files: data.md
      - Commands: commands.md
      - Results and warnings: results.md
      - Python reference: python-reference.md
      - Sample data: sample-data.md
      - Glossary: glossary.md
  - Methods:
      - Models and intervals: methods.md
      - The guarded estimator: guarded.md
      - Bayesian shrinkage: bayes.md
      - Times to an event: survival.md
      - Likelihoods: likelihoods.md
  - Evidence:
      - Validation: validation.md
      - The paper's simulations: paper.md
      - Performance: performance.md
  - Project:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Changelog: changelog.md

theme:
  name: material
  font: false
  palette: {primary: teal, accent: teal}
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [assets/site.css]
extra:
  polyfills: [assets/iframe-worker.js]  # lets search run in a page that was opened as a file

hooks: [scripts/docs_site.py]
plugins:
  - offline
  - search:
      separator: '[\s\-,:;.()\[\]{}/=]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            inherited_members: true
            filters: ["!^_"]
            members_order: source
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, inline_syntax: [dollar], block_syntax: [dollar]}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
