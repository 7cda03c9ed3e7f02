site_name: scipy-sqp-ext
site_description: SQP methods that drop into scipy.optimize.minimize
use_directory_urls: false # The built site then also opens from disk.
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another host.
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Guide:
      - slsqp.md
      - trust-constr.md
      - replace.md
      - audit.md
      - choosing.md
      - minimax.md
      - large.md
      - expensive.md
      - checkpoints.md
      - ecosystem.md
      - harness.md
  - Reference:
      - api.md
      - options.md
      - results.md
      - statuses.md
      - qp.md
  - Methods:
      - sqp: methods/sqp.md
      - fsqp: methods/fsqp.md
      - robust_sqp: methods/robust_sqp.md
      - incomplete_sqp: methods/incomplete_sqp.md
      - merit_sqp: methods/merit_sqp.md
      - eqp_sqp: methods/eqp_sqp.md
  - The project:
      - performance.md
      - benchmarks.md
      - architecture.md
      - development.md
