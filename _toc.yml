format: jb-book
root: book/intro
parts:
  - caption: Foundations
    chapters:
      - glob: book/foundations/*
  - caption: Chapters
    chapters:
      - glob: book/p*/*
  - caption: Reference
    chapters:
      - glob: book/reference/*
