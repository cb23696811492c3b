"""The report and the table of runs, both made from a journal alone."""
