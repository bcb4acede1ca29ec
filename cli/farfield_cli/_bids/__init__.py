"""Run a workflow over a BIDS data set."""
