# Run `pre-commit install` once. The hooks use the tools of the active environment, at the versions in pyproject.toml.
repos:
  - repo: local
    hooks:
      - { id: ruff-check, name: ruff check, entry: ruff check --fix, language: system, types: [python] }
      - { id: ruff-format, name: ruff format, entry: ruff format, language: system, types: [python] }
      - { id: mypy, name: mypy, entry: mypy, language: system, files: ^sbml_pathint/, pass_filenames: false }
