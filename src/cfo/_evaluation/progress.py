"""A progress bar on standard error, or a widget in a notebook."""

import sys
import warnings

from cfo._evaluation.ledger import Ledger


class ProgressBar:
    def __init__(self, total: int | None) -> None:
        with (
            warnings.catch_warnings()
        ):  # in a notebook without ipywidgets, tqdm warns and uses text
            warnings.filterwarnings("ignore", "IProgress not found")
            from tqdm.auto import tqdm

        watched = "ipykernel" in sys.modules or sys.stderr.isatty()
        self._bar = tqdm(
            total=total,
            unit=" evals",
            dynamic_ncols=True,
            miniters=0,
            mininterval=0.1 if watched else 10,  # a log file keeps every line
        )
        self._shown: object = None

    def show(self, ledger: Ledger) -> None:
        if (ledger.standing, ledger.failed) != self._shown:
            self._shown = ledger.standing, ledger.failed
            best = f"best {float(ledger.value):.7g}" + " (infeasible)" * bool(ledger.standing[0])
            remarks = [best] * ledger.has_value + [f"{ledger.failed} failed"] * bool(ledger.failed)
            self._bar.set_postfix_str(", ".join(remarks), refresh=False)
        self._bar.update(ledger.evaluations - self._bar.n)

    def close(self) -> None:
        self._bar.close()
