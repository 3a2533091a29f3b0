"""The methods for the paper's own problem, and the judge of what they hand in."""
