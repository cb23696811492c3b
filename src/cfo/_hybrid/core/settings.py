from dataclasses import dataclass


@dataclass(frozen=True)
class CoreSettings:
    # What is kept. More serves the surrogates for longer, and costs time and memory in each step.
    archived_runs: int = 500
    archived_numbers: int = 4_000_000  # runs times terms
    remembered: int = 2000  # continuous designs that are not proposed again
    withdrawn_span: int = 5  # before a design that was withdrawn may be proposed again
    niches: int = 80  # for the surrogate of the whole box, and two more for each variable
    niche_radius: float = 0.03  # in each variable, within which it keeps one run
    long_choice: int = 12  # the most categories that are all tried at once

    # Where runs fail.
    most_classified_dims: int = 50  # beyond which fitting planes takes too long
    classified_runs: int = 200  # of those that worked, and of those that failed
    failure_chance: float = 0.01  # of a plane being an accident, above which it is ignored
    failure_memory: int = 2  # runs per variable and failure, before a plane is put to the test
