"""The option ``checkpoint``: the file, its lock, and resuming. See ``docs/checkpoints.md``."""
