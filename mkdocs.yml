# `mkdocs build --strict` writes the manual to site/. Paths in `nav` start at the repository's root,
# because docs/site/hooks.py lays the site out as the repository is.
site_name: mixrank
site_description: How many latent classes does a sample contain, and what are they?
use_directory_urls: false
hooks: [docs/site/hooks.py]
watch: [README.md, mixrank, vignettes]
extra_css: [docs/site/style.css]

theme:
  name: readthedocs
  highlightjs: false  # It would come from another host. Pygments colours the code in the build.
  navigation_depth: 3

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that git hosts make.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            docstring_section_style: list
            extensions: [docs/site/parameters.py]
            filters: ["!^_"]
            heading_level: 1
            inherited_members: true
            members_order: alphabetical
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

nav:
  - Home: README.md
  - Tutorial:
      - Where to start: vignettes/README.md
      - vignettes/getting-started.md
      - vignettes/paper.md
      - vignettes/export-to-report.md
      - vignettes/guarantees.md
      - vignettes/survey.md
      - vignettes/profiles.md
      - vignettes/groups.md
      - vignettes/trajectories.md
      - vignettes/binary-items.md
      - vignettes/from-r.md
  - How-to guides:
      - docs/files.md
      - docs/data.md
      - How do I allow for weights, strata and clusters?: docs/survey-designs.md
      - docs/imputations.md
      - docs/dask.md
      - docs/count.md
      - docs/checks.md
      - docs/models.md
      - docs/classes.md
      - docs/profiles.md
      - docs/count-items.md
      - docs/constraints.md
      - docs/covariates.md
      - docs/outcomes.md
      - docs/groups.md
      - docs/transitions.md
      - docs/trajectories.md
      - docs/paper.md
      - docs/reports.md
      - docs/saving.md
      - docs/scikit-learn.md
      - docs/coming-from.md
  - Methods and evidence:
      - docs/methods.md
      - docs/ks.md
      - docs/accuracy.md
      - docs/trajectory-accuracy.md
      - docs/real-data.md
      - docs/performance.md
      - docs/replication.md
  - Reference:
      - docs/glossary.md
      - Python: []  # The hook adds a page for each public name.
      - docs/r.md
      - docs/command-line.md
      - docs/formulas.md
      - docs/stored-results.md
      - docs/architecture.md
      - CHANGELOG.md
