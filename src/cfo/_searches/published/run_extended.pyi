from cfo._searches.published.run_double import SweepRun as SweepRun
