format: jb-book
root: book/intro
parts:
  - caption: Foundations
    chapters:
      - file: book/foundations/random_data
      - file: book/foundations/sampling
      - file: book/foundations/results
      - file: book/foundations/two_stage
      - file: book/foundations/oracle
      - file: book/foundations/kkt
  - caption: The papers
    chapters:
      - glob: book/papers/*
  - caption: Test problems
    chapters:
      - glob: book/problems/*
  - caption: Reference
    chapters:
      - glob: book/reference/*
