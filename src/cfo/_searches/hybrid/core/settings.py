from dataclasses import dataclass


@dataclass(frozen=True)
class CoreSettings:
    # What is kept. More serves the surrogates for longer, and costs time and memory in each step.
    archived_runs: int = 500
    archived_numbers: int = 4_000_000  # runs times terms
    remembered: int = 2000  # continuous designs that are not proposed again
    withdrawn_span: int = 5  # before a design that was withdrawn may be proposed again
