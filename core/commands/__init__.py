"""The commands behind `polynya`. They import the engine only when they run, so `--help` is quick."""
