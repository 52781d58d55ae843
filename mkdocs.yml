site_name: ev-bandit-env
site_dir: build/docs
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from elsewhere
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
nav:
  - index.md
  - ideas.md
  - For researchers:
      - env.md
      - site-env.md
      - generated.md
      - bids.md
      - site-agents.md
      - benchmark.md
      - compare.md
      - policies.md
      - bounds.md
      - agents.md
      - tools.md
      - scenarios.md
      - fitting.md
      - replay.md
      - sweeps.md
      - paper.md
  - For analysts:
      - site.md
      - site-file.md
      - files.md
      - backtest.md
      - storage.md
      - live.md
      - site-results.md
  - Reference:
      - speed.md
      - api.md
      - development.md
      - changelog.md
