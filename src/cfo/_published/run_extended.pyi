from cfo._published.run_double import SweepRun as SweepRun
