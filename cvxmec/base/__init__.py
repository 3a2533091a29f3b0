"""What every other part shares: errors, statuses, units, display and array types."""
