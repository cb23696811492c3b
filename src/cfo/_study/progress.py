"""A progress bar on standard error, or a widget in a notebook."""

import sys
import warnings


class ProgressBar:
    def __init__(self, total: int | None) -> None:
        # In a notebook without ipywidgets, tqdm warns and uses text.
        with warnings.catch_warnings():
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

    def show(
        self, evaluations: int, failed: int, value: float, violation: float, front: int | None
    ) -> None:
        if (failed, value, violation, front) != self._shown:
            self._shown = (failed, value, violation, front)
            remarks = []
            if front is not None:
                remarks.append(f"front of {front}" if front else "none feasible")
            elif evaluations > failed:
                remarks.append(f"best {float(value):.7g}{' (infeasible)' if violation else ''}")
            if failed:
                remarks.append(f"{failed} failed")
            self._bar.set_postfix_str(", ".join(remarks), refresh=False)
        self._bar.update(evaluations - self._bar.n)

    def close(self) -> None:
        self._bar.close()
