"""Solvers side by side: on one scenario, or over a suite with stored results and a report."""
