site_name: scipy-sqp-ext
site_description: SQP methods that drop into scipy.optimize.minimize
use_directory_urls: false # The built site then also opens from disk.
theme:
  name: readthedocs
  highlightjs: false # It would be fetched from another host.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - harness.md
  - benchmarks.md
