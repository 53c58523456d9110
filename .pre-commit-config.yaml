# The quick part of `make lint`. `make hooks` installs it; the tools are those of .venv, at their pinned versions.
repos:
  - repo: local
    hooks:
      - id: style
        name: ruff and clang-format
        entry: make --no-print-directory style
        language: system
        pass_filenames: false
        types_or: [python, pyi, jupyter, c, c++]
      - id: frozen-samples
        name: no frozen sample is changed or deleted
        entry: git diff --cached --exit-code --name-status --diff-filter=DMR -- tests/frozen :!tests/frozen/README.md
        language: system
        pass_filenames: false
        always_run: true
