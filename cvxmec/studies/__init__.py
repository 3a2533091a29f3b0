"""Many problems at once: batches, baselines, sweeps, Monte Carlo, the best φ, and their plots."""
