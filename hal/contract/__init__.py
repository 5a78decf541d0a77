"""What every backend must do. `ipmsm-bench check --contract` runs each of `clauses.CLAUSES` on a `trial.Trial`."""
