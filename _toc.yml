format: jb-book
root: book/intro
# `numbered: 1` numbers a part's chapters, and not their sections.
parts:
  - caption: Start here
    chapters:
      - file: book/start/introduction
      - file: book/start/quick_start
      - file: book/start/notation
      - file: book/start/instructors
  - caption: The basics
    numbered: 1
    chapters:
      - file: book/basics/two_stage
      - file: book/basics/sampling
      - file: book/basics/saa
      - file: book/basics/l_shaped
      - file: book/basics/gap_bounds
      - file: book/basics/information_and_risk
  - caption: The five papers
    numbered: 1
    chapters:
      - file: book/papers/kkt
      - file: book/papers/simulation
      - file: book/papers/expectation
      - file: book/papers/optimality_functions
      - file: book/papers/consistent_approximations
      - file: book/papers/penalty
      - file: book/papers/sqp
      - file: book/papers/probability
      - file: book/papers/probability_estimators
      - file: book/papers/column_master
      - file: book/papers/column_generation
      - file: book/papers/generalized
      - file: book/papers/generalized_recourse
      - file: book/papers/verdicts
  - caption: Beyond the papers
    numbered: 1
    chapters:
      - file: book/beyond/data
      - file: book/beyond/chance_constraints
      - file: book/beyond/integers
      - file: book/beyond/many_stages
  - caption: Practice
    numbered: 1
    chapters:
      - file: book/practice/modelling
      - file: book/practice/choosing
      - file: book/practice/case_study
      - file: book/practice/expectation_gap
      - file: book/practice/calibration
  - caption: Inside the library
    numbered: 1
    chapters:
      - file: book/inside/random_data
      - file: book/inside/results
      - file: book/inside/sampling_in_blocks
      - file: book/inside/oracle
      - file: book/inside/simplex
      - file: book/inside/decomposition
      - file: book/inside/gap_certificate
      - file: book/inside/integer_search
      - file: book/inside/policies
      - file: book/inside/shapiro_homem_de_mello
      - file: book/inside/royset
      - file: book/inside/krklec_jerinkic_roznjik
      - file: book/inside/normal_distribution
      - file: book/inside/fabian_szantai
      - file: book/inside/gaivoronski_nazareth
      - file: book/inside/two_stage_problems
      - file: book/inside/power_plants
      - file: book/inside/expectation_problems
      - file: book/inside/hock_schittkowski
      - file: book/inside/probability_problems
  - caption: Reference
    chapters:
      - file: book/reference/api
      - file: book/reference/methods
      - file: book/reference/command_line
      - file: book/reference/data
      - file: book/reference/chance
      - file: book/reference/many_stages
      - file: book/reference/cvxpy
      - file: book/reference/models
      - file: book/reference/smps
      - file: book/reference/limits
      - file: book/reference/performance
      - file: book/reference/contributing
      - file: book/reference/bibliography
