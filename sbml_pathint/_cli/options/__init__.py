"""The options of each command. Nothing heavy is imported here, so `--help` is quick."""
